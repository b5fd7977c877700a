"""A device that drifts: a Kalman filter whose measurements are the factor graph's fits.

Each *stretch* of batches is fitted as if the device stood still, under the prior that the past has
left. Read `belief`, `attempt` and `present` first, then `walks` and `jumps`. Times are whole
microseconds, and vectors go by the free parameters in their listed order.
"""
