# A robot whose base carries a camera with an IMU. docs/robot.md explains it.
# Give it to the tracker as params_file, and to robot_localization's ekf_node as its parameters.
/**/panotrack:
  ros__parameters:
    child_frame_id: camera_optical_frame
    base_frame_id: base_link  # static transforms lead from it to the camera
    level: true  # roll and pitch are relative to gravity, as the filter expects
    publish_tf: false  # the filter publishes odom -> base_link
    pose_rate: 100.0
    output_dir: ~/panotrack
    autosave_period: 10.0
    resume: true

/**/ekf_filter_node:
  ros__parameters:
    imu0: panotrack/imu
    imu0_config: [false, false, false,  # position
                  true,  true,  true,   # roll, pitch, yaw
                  false, false, false,  # velocity
                  true,  true,  true,   # angular velocity
                  false, false, false]  # acceleration
    imu0_relative: false
    # The filter's defaults suit a slow robot, and make its angular velocity lag. Older versions want all 225 entries.
    process_noise_covariance: [0.05, 0.05, 0.06,
                               0.03, 0.03, 0.06,
                               0.025, 0.025, 0.04,
                               2.0, 2.0, 2.0,
                               0.01, 0.01, 0.015]
