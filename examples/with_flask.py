"""Record a Flask app. To serve it: TIMINGKIT_PATH=runs gunicorn --workers 2 with_flask:app"""

from flask import Flask

import timingkit as tk
from timingkit.integrations.wsgi import TimingMiddleware

app = Flask(__name__)
app.wsgi_app = TimingMiddleware(app.wsgi_app)


@app.get("/orders/<int:order>")
def show_order(order):
    return {"order": order}


if __name__ == "__main__":
    for order in range(200):
        app.test_client().get(f"/orders/{order}", buffered=True)
    print(tk.report())
