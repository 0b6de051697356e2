# With the camera's IMU: the tracker's roll and pitch are relative to gravity, so its orientation is fused too.
# The frame must be the optical one: from a tilted camera_link, the filter does not get the base's angles right.
/**/panotrack:
  ros__parameters:
    child_frame_id: camera_optical_frame  # as the robot's tree names the camera's optical frame
    publish_tf: false
    pose_rate: 100.0
    level: true

/**/ekf_filter_node:
  ros__parameters:
    imu0: panotrack/imu
    imu0_config: [false, false, false,  # position
                  true,  true,  true,   # roll, pitch, yaw
                  false, false, false,  # velocity
                  true,  true,  true,   # angular velocity
                  false, false, false]  # acceleration
    imu0_relative: false  # true would subtract the first tilt, and not undo the mount
    # The filter's defaults suit a slow robot, and make its angular velocity lag. Older versions want all 225 entries.
    process_noise_covariance: [0.05, 0.05, 0.06,
                               0.03, 0.03, 0.06,
                               0.025, 0.025, 0.04,
                               2.0, 2.0, 2.0,
                               0.01, 0.01, 0.015]
