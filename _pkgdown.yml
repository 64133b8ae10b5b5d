destination: site

template:
  bootstrap: 5

reference:
  - title: Overview
    contents: [svystage-package, svystage-practools, svystage-databases]
  - title: Planning a sample
    contents: [sample_components, frame_components, allocate_sample, draw_sample, stage_components, stage_plan]
  - title: Estimates from a two-stage sample
    contents: [cluster_mean, cluster_estimate]
  - title: Regression
    contents: [kalton_lm, kalton_lm-methods, vcovKalton, coef_ratio, kalton_var, choi_lm, choi_lm-methods]
  - title: PracTools' functions
    contents: [BW2stageSRS, BW2stagePPSe, clusOpt2, CVcalc2, deff, wtdvar]

articles:
  - title: Manual
    navbar: ~
    contents: [svystage, components, estimates, regression, mathematics]
