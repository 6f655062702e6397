"""Record a FastAPI app. To serve it: TIMINGKIT_PATH=runs uvicorn with_fastapi:app"""

from fastapi import FastAPI

import timingkit as tk
from timingkit.integrations.asgi import TimingMiddleware

app = FastAPI()
app.add_middleware(TimingMiddleware)


@app.get("/orders/{order}")
def show_order(order: int):
    return {"order": order}


if __name__ == "__main__":
    from fastapi.testclient import TestClient

    with TestClient(app) as client:
        for order in range(200):
            client.get(f"/orders/{order}")
    print(tk.report())
