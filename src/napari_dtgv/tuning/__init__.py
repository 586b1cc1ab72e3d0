"""The automatic choices: the camera, the model and the weight."""
