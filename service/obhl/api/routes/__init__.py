"""The routes, in the order in which their examples build on each other."""

from obhl.api.routes import (
    batches,
    estimates,
    experiments,
    predictions,
    recommendations,
    service,
    simulator,
    transfer,
)

HEALTH = service.health
QUESTIONS = (estimates.questions, predictions.questions)  # they are posted, but change nothing
GUARDED = (
    experiments.router,
    batches.router,
    estimates.router,
    recommendations.router,
    simulator.router,
    transfer.router,
    service.router,
)
