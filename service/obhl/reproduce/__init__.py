"""The paper's four figures from fresh simulations, with this project's update beside its own."""
