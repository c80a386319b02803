"""The paper's experiments, run on its two methods and on the default one, and the report of them."""
