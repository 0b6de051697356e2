"""IMU samples from text, and the pace at which any are handed out."""
