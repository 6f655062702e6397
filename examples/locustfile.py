"""Run with: locust --headless --users 5 --run-time 30s --host http://127.0.0.1:8000"""

from locust import HttpUser, between, task

import timingkit.integrations.locust  # noqa: F401


class Shopper(HttpUser):
    wait_time = between(0.05, 0.15)

    @task
    def show_order(self):
        self.client.get("/orders/7")
