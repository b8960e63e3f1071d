"""The exported controller of 6 masses with horizon 20, on the host and on a Cortex-M4."""
