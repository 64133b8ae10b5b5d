destination: site

template:
  bootstrap: 5

reference:
  - title: Overview
    contents: [svystage-package, svystage-practools, svystage-databases, last_round]
  - title: 1. What is known
    contents: [from_table, from_sample, from_frame, svystage-members, survey_population]
  - title: 2. Plan
    contents: [plan_survey, survey_plan, summary.survey_plan, simulate.stage_plan]
  - title: 3. Draw
    contents: [draw_psus, draw_segments, draw_elements, draw_members, draw_sample, as_sample, drawn_columns]
  - title: 4. Weights
    contents: [final_weights]
  - title: 5. Report
    contents: [sampling_errors, print.sampling_errors, design_tables, as_svydesign, plain_names]
  - title: The textbook's components and allocation
    contents: [sample_components, frame_components, allocate_sample, stage_components, stage_plan]
  - title: Estimates from a two-stage sample
    contents: [cluster_mean, cluster_estimate]
  - title: Regression
    contents:
      [kalton_lm, kalton_lm-methods, anova.kalton_lm, kalton_lm-packages, replicate_weights,
      vcovKalton, coef_ratio, kalton_plan, kalton_plan-methods, simulate.kalton_plan, kalton_var,
      choi_lm, choi_lm-methods]
  - title: PracTools' functions
    contents: [BW2stageSRS, BW2stagePPSe, clusOpt2, CVcalc2, deff, wtdvar]

articles:
  - title: Manual
    navbar: ~
    contents: [small-survey, svystage, fieldwork, components, estimates, regression, mathematics]
