"""The pipeline turns an image and arguments into a stream of restored images.

The library, the command line and the viewer all take the same three steps:

    call = check(image, psf, **arguments)    # in `check.py`: cheap, and reads no pixels
    plan = yield from choose(call)           # in `steps.py`: measures and searches
    yield from run(call, plan)               # in `steps.py`: decides nothing
"""
