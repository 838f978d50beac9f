"""A FastAPI service that hosts one agent, takes its measurements, and serves its estimate.

    uvicorn --app-dir scenarios fastapi_service:app

With SEPLEQ_SHARE (a file from `sepleq split`) and NATS_URL, it joins agents elsewhere. Without
them it is agent 0 of four_agents.toml, and runs the other three beside itself.
"""

import os
from contextlib import AsyncExitStack, asynccontextmanager
from pathlib import Path

import numpy as np
from fastapi import FastAPI, HTTPException, Request
from pydantic import BaseModel

from sepleq_actors import InputError, Scenario, Share, open_agent, open_group, open_nats


class Measurement(BaseModel):
    """y ≈ regressors · x"""

    regressors: list[float]
    y: float


@asynccontextmanager
async def lifespan(app):
    async with AsyncExitStack() as stack:
        if file := os.environ.get("SEPLEQ_SHARE"):
            nats = open_nats(os.environ["NATS_URL"], token=os.environ.get("NATS_TOKEN"))
            agent = open_agent(Share.load(file), await stack.enter_async_context(nats))
            yield {"agent": await stack.enter_async_context(agent)}
        else:
            group = open_group(Scenario.load(Path(__file__).with_name("four_agents.toml")))
            yield {"agent": (await stack.enter_async_context(group))["0"]}


app = FastAPI(title="sepleq-actors agent", lifespan=lifespan)


# Handlers are async, so that they run on the agent's event loop and not on a thread.
@app.post("/measurements")
async def add_measurement(measurement: Measurement, request: Request):
    agent, row = request.state.agent, np.array(measurement.regressors)
    A, b = agent.data
    if row.shape != b.shape:
        raise HTTPException(422, f"give {len(b)} regressors")
    try:
        with np.errstate(all="ignore"):
            agent.update(A + np.outer(row, row), b + row * measurement.y)
    except InputError as error:
        raise HTTPException(422, str(error)) from None
    return {"accepted": True}


@app.get("/estimate")
async def read_estimate(request: Request):
    agent = request.state.agent
    if not np.isfinite(agent.estimate).all():
        raise HTTPException(503, "the agent has diverged; its gains are too high for its data")
    return {"estimate": agent.estimate.tolist(), "settled": agent.settled}
