destination: site

template:
  bootstrap: 5

reference:
  - title: Overview
    contents: [svystage-package, svystage-practools, svystage-databases, last_round, traffic_noise]
  - title: PracTools' functions
    contents: [BW2stageSRS, BW2stagePPSe, clusOpt2, CVcalc2, deff, wtdvar]
  - title: The textbook's components and allocation
    contents: [sample_components, frame_components, allocate_sample, stage_components, stage_plan]
  - title: Kalton's study, and regression
    contents:
      [kalton_plan, kalton_plan-methods, simulate.kalton_plan, kalton_var, kalton_lm, kalton_glm, level_at,
      kalton_lm-methods, anova.kalton_lm, kalton_lm-packages, vcovKalton, coef_ratio, choi_lm, choi_lm-methods]
  - title: Estimates from a two-stage sample
    contents: [cluster_mean, cluster_estimate]
  - title: 1. What is known
    contents: [from_table, from_sample, from_frame, svystage-members, survey_population]
  - title: 2. Plan
    contents: [plan_survey, survey_plan, summary.survey_plan, simulate.stage_plan]
  - title: 3. Draw
    contents:
      [merge_psus, draw_psus, keep_panels, draw_segments, draw_elements, draw_members, draw_sample, as_sample,
      drawn_columns]
  - title: 4. Weights
    contents: [add_replicates, final_weights, calibrate_weights, replicate_weights]
  - title: 5. Report
    contents: [sampling_errors, print.sampling_errors, design_tables, as_svydesign, plain_names]

articles:
  - title: Manual
    navbar: ~
    contents: [components, noise-survey, regression, estimates, small-survey, svystage, fieldwork, evaluation, mathematics]
