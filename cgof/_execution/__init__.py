"""How work is run: on which device, in what blocks, by which workers, with what progress."""
