# With the camera's IMU: the tracker's roll and pitch are relative to gravity, so its orientation is fused too.
panotrack:
  ros__parameters:
    child_frame_id: camera_link
    publish_tf: false
    pose_rate: 100.0
    level: true

ekf_filter_node:
  ros__parameters:
    imu0: /panotrack/imu
    imu0_config: [false, false, false,  # position
                  true,  true,  true,   # roll, pitch, yaw
                  false, false, false,  # velocity
                  true,  true,  true,   # angular velocity
                  false, false, false]  # acceleration
    imu0_relative: false  # true would subtract the first tilt, and not undo the mount
