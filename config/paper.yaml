# The settings of Reinbacher, Munda and Pock. docs/method.md says what still differs from the paper.
/**:
  ros__parameters:
    packet_events: 1500
    event_budget: 1500
    iterations: 10
    alpha: 1.0
    beta: 0.4
    predict_motion: false
    noise_filter: false
    translation: false
    self_calibrate: false
    use_imu: false
