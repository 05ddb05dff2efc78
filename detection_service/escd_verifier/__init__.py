"""The detection service: observables, estimators, e-detectors, REST and webhooks."""
