# Without an accelerometer: fuses the tracker's angular velocity, which is right however the camera is mounted.
# Its orientation is left out, since the filter would take the camera's first pose for level.
/**/panotrack:
  ros__parameters:
    child_frame_id: camera_optical_frame  # as the robot's tree names the camera's optical frame
    publish_tf: false
    pose_rate: 100.0

/**/ekf_filter_node:
  ros__parameters:
    imu0: panotrack/imu
    imu0_config: [false, false, false,  # position
                  false, false, false,  # roll, pitch, yaw
                  false, false, false,  # velocity
                  true,  true,  true,   # angular velocity
                  false, false, false]  # acceleration
    # The filter's defaults suit a slow robot, and make its angular velocity lag. Older versions want all 225 entries.
    process_noise_covariance: [0.05, 0.05, 0.06,
                               0.03, 0.03, 0.06,
                               0.025, 0.025, 0.04,
                               2.0, 2.0, 2.0,
                               0.01, 0.01, 0.015]
