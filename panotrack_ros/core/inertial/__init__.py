"""The gyro and gravity: how the IMU is mounted, when it can be trusted, and the pose that it gives."""
