# Every parameter of the tracker, at its default. Give a copy as params_file:= or --config.
/**:
  ros__parameters:
    # Events in a packet. 0 lets the motion decide. (0 to 1e+06)
    packet_events: 0
    # Seconds in a packet. 0 lets the motion decide. (0 to 0.1)
    packet_duration: 0.0
    # Events used from one packet; larger packets are thinned evenly. (100 to 100000)
    event_budget: 700
    # Most Gauss-Newton iterations for a packet. (1 to 100)
    iterations: 5
    # Weight of the proximal term, added to the motion model's. (0 to 1e+09)
    alpha: 1.0
    # Nesterov momentum. (0 to 1)
    beta: 0.4
    # Predict each pose, and undo the motion within a packet.
    predict_motion: true
    # Drop isolated events and those of hot pixels.
    noise_filter: true
    # Estimate the camera's movement and the scene's depth. Off, it only turns.
    translation: true
    # Refine the focal length, the centre and the radial distortion.
    self_calibrate: true
    # Use an IMU's samples, where there are any.
    use_imu: true
    # Put the fixed frame's z along gravity. It needs an accelerometer.
    level: false
    # Panorama pixels for each sensor pixel, along one side. (1 to 4)
    upsampling: 1.0
    # Radians of turning over a place after which older events there fade. (1 to 10000)
    map_memory: 30.0
    # Track without changing the map.
    freeze_map: false
    # Seconds of good events without a pose before a new frame is begun. 0 keeps searching. -1 is 10, or 1 while the
    # map is under two seconds old, or 0 with a saved map. (-1 to 3600)
    restart_after: -1.0
    # Where the grey levels are painted. A GPU takes every event. (auto, cuda, cpu)
    backend: "auto"
    # Calibration to use instead of CameraInfo.
    calibration_file: ""
    # In pixels, for a first try without a calibration. (0 to 100000)
    focal_length: 0.0
    # Horizontal, in degrees, for a first try without a calibration. (0 to 160)
    field_of_view: 0.0
    # For a calibration that names none: `plumb_bob`, or `equidistant` for a fisheye.
    lens_model: ""
    # A saved map.npz to start from. A change counts from the next `~/reset`.
    map_file: ""
    # An image of the sensor's size, in which black is ignored. A change counts from the next `~/reset`.
    mask_file: ""
    # Folder for the results, written on `~/save` and on exit.
    output_dir: ""
    # Seconds between saves of the map and the calibration to `output_dir`. 0 never saves unasked. (0 to 86400)
    autosave_period: 0.0
    # Start from the map in `output_dir` if there is one, and afresh if not.
    resume: false
    # The fixed frame. Empty means `panorama`, prefixed with the namespace.
    frame_id: ""
    # The camera's frame. Empty means `panotrack_camera`, prefixed likewise, or the events' frame with `invert_tf`
    # or `base_frame_id`.
    child_frame_id: ""
    # The camera frame's axes. `auto` is optical for the events' frame and for names with `optical`. (auto, body,
    # optical)
    camera_axes: "auto"
    # Publish this frame's orientation. Static transforms must lead from it to the camera's frame.
    base_frame_id: ""
    # The first pose, as a quaternion (x, y, z, w). Four zeros leave it unset.
    initial_orientation: [0.0, 0.0, 0.0, 0.0]
    # Publish the pose on /tf.
    publish_tf: true
    # Hang the fixed frame under the camera's, which keeps its own parent.
    invert_tf: false
    # `auto` maps event time to ROS time where they differ; `event` never does. (auto, event)
    stamps: "auto"
    # Most poses, twists and IMU messages a second. 0 is no cap. (0 to 10000)
    pose_rate: 0.0
    # Most transforms a second. 0 is no cap. (0 to 10000)
    tf_rate: 200.0
    # Panorama images a second. (0.01 to 60)
    panorama_rate: 1.0
    # Overlay images a second. (0.01 to 60)
    overlay_rate: 5.0
    # Of the published images. (equirectangular, cylindrical)
    projection: "equirectangular"
    # Crop the published images to what has been seen.
    crop: false
    # Seconds of lag that thinning and dropping keep under. 0 uses every event, however late. (0 to 10)
    max_lag: 0.05
