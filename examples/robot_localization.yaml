# Without an accelerometer: fuses the tracker's angular velocity, which is right however the camera is mounted.
# Its orientation is left out, since the filter would take the camera's first pose for level.
panotrack:
  ros__parameters:
    child_frame_id: camera_link
    publish_tf: false
    pose_rate: 100.0

ekf_filter_node:
  ros__parameters:
    imu0: /panotrack/imu
    imu0_config: [false, false, false,  # position
                  false, false, false,  # roll, pitch, yaw
                  false, false, false,  # velocity
                  true,  true,  true,   # angular velocity
                  false, false, false]  # acceleration
