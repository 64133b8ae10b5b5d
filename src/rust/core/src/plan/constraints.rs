//! Targets as the search needs them: sums over the strata that must stay below a constant.
//!
//! With Student's t, the variance L that a target allows rises with the degrees of freedom D. For an
//! estimate within one stratum, that goes into the stratum's own curve. Across strata D is a sum, and
//! L is concave in it. So a tangent to L is a looser target, which is again a sum over the strata,
//! and is exact for the designs that have the D at which it touches.

use super::freedom::Presence;
use super::search::Problem;
use super::survey::PlannedSurvey;
use super::targets::{Confidence, Target};
use super::variance::{Curve, Model, Units, Variances};
use super::Take;

/// Allows the variance `ceiling` − `slope` (`knee` − D) up to the knee.
#[derive(Debug, Clone, Copy)]
pub(super) struct Cut {
    ceiling: f64,
    slope: f64,
    knee: f64,
}

impl Cut {
    pub fn flat(ceiling: f64) -> Self {
        Self {
            ceiling,
            slope: 0.0,
            knee: 0.0,
        }
    }

    pub fn tangent(allowed: impl Fn(f64) -> f64, df: f64) -> Self {
        let step = 1e-4 * df;
        let slope = (allowed(df + step) - allowed(df - step)) / (2.0 * step);
        Self::through(allowed, df, slope)
    }

    /// Exact at `df` and looser above it, but perhaps tighter below.
    pub fn steepest_chord(allowed: impl Fn(f64) -> f64, df: f64) -> Self {
        let chord = |step: f64| (allowed(df + step) - allowed(df)) / step;
        // Over steps from 0.05 to 10 degrees of freedom.
        let slopes = (0..30).map(|at| chord(0.05 * 1.2f64.powi(at)));
        Self::through(&allowed, df, slopes.fold(0.0, f64::max))
    }

    /// A line that is exact at `df`, up to where it reaches what the normal quantile allows.
    fn through(allowed: impl Fn(f64) -> f64, df: f64, slope: f64) -> Self {
        let ceiling = allowed(f64::INFINITY);
        if slope * df.max(1.0) < 1e-9 * ceiling {
            return Self::flat(allowed(df));
        }
        Self {
            ceiling,
            slope,
            knee: df + (ceiling - allowed(df)) / slope,
        }
    }

    pub fn allows(&self, df: f64) -> f64 {
        self.ceiling - self.slope * (self.knee - df).max(0.0)
    }

    pub fn scaled(self, factor: f64) -> Self {
        Self {
            ceiling: self.ceiling * factor,
            slope: self.slope * factor,
            knee: self.knee,
        }
    }

    /// Each stratum adds the slope times what its own df lacks to the knee, which keeps its term
    /// positive and falling. This is what their sum with the variance may then reach.
    pub fn total(&self, strata: usize) -> f64 {
        self.ceiling + self.slope * self.knee * strata.saturating_sub(1) as f64
    }
}

/// What one of the search's variances is made of.
#[derive(Clone, Copy)]
enum Form<'a> {
    Plain,
    /// The variance over the share that its df leave it of `ceiling`.
    Alone {
        target: &'a Target,
        ceiling: f64,
    },
    Shortfall {
        slope: f64,
        knee: f64,
    },
}

/// A stratum with a variance for each of its constraints.
struct Constrained<'a> {
    model: &'a dyn Model,
    /// How many variances the model has.
    width: usize,
    /// For each constraint: its place among those, its form, and its estimate's cases.
    rows: Vec<(usize, Form<'a>, Presence)>,
    confidence: Confidence<'a>,
}

/// The first constraints are those of the estimates, in order; their further cuts follow.
pub(super) struct Constraints<'a> {
    strata: Vec<(Constrained<'a>, Vec<usize>)>,
    scales: Vec<f64>,
    pub estimates: Vec<usize>,
}

impl<'a> Constraints<'a> {
    /// Every estimate has at least one of `cuts`, and lies in `spans` strata. `ratio` is the share
    /// of its target at which a cut is to be exact.
    pub fn new(
        survey: &'a PlannedSurvey,
        variances: &'a Variances,
        targets: &'a [Target],
        cuts: &[Vec<Cut>],
        spans: &[usize],
        df_shares: &[f64],
        ratio: f64,
    ) -> Self {
        let mut estimates: Vec<usize> = (0..cuts.len()).collect();
        let mut numbers: Vec<Vec<usize>> = estimates.iter().map(|&first| vec![first]).collect();
        let scale = |estimate: usize, cut: &Cut| cut.total(spans[estimate]).recip();
        let mut scales: Vec<f64> = (0..cuts.len()).map(|at| scale(at, &cuts[at][0])).collect();
        for (estimate, cuts) in cuts.iter().enumerate() {
            for cut in &cuts[1..] {
                numbers[estimate].push(estimates.len());
                estimates.push(estimate);
                scales.push(scale(estimate, cut));
            }
        }
        let confidence = survey.confidence;
        let form = |estimate: usize, &Cut { slope, knee, .. }: &Cut| {
            let target = &targets[estimate];
            if spans[estimate] == 1 && target.depends_on_df(&confidence) {
                let ceiling = target.variance(&confidence, f64::INFINITY);
                Form::Alone { target, ceiling }
            } else if slope > 0.0 {
                let slope = slope * ratio;
                Form::Shortfall { slope, knee }
            } else {
                Form::Plain
            }
        };
        let mut strata = Vec::new();
        for (at, (model, in_stratum)) in variances.iter().enumerate() {
            let (mut rows, mut constraints) = (Vec::new(), Vec::new());
            for (place, &estimate) in in_stratum.iter().enumerate() {
                let mut presence = survey.presence(at, estimate);
                presence.multiple *= df_shares[estimate];
                rows.extend(
                    (cuts[estimate].iter()).map(|cut| (place, form(estimate, cut), presence)),
                );
                constraints.extend(&numbers[estimate]);
            }
            let stratum = Constrained {
                model: model.as_ref(),
                width: in_stratum.len(),
                rows,
                confidence,
            };
            strata.push((stratum, constraints));
        }
        Self {
            strata,
            scales,
            estimates,
        }
    }

    pub fn problem(&self, survey: &PlannedSurvey) -> Problem<'_> {
        let models = self.strata.iter();
        let models = models.map(|(stratum, constraints)| (stratum.simplest(), constraints.clone()));
        survey.problem(models, &self.scales)
    }
}

impl Constrained<'_> {
    fn simplest(&self) -> &dyn Model {
        let plain = self.rows.iter().all(|row| matches!(row.1, Form::Plain));
        match plain && self.rows.len() == self.width {
            true => self.model,
            false => self,
        }
    }
}

impl Model for Constrained<'_> {
    fn curve(&self, take: Take, variances: bool) -> Box<dyn Curve + '_> {
        let curve = self.model.curve(take, variances);
        match variances {
            true => Box::new(ConstrainedCurve {
                stratum: self,
                curve,
                take,
            }),
            false => curve,
        }
    }

    fn most_psus(&self) -> f64 {
        self.model.most_psus()
    }

    fn largest_take(&self) -> Take {
        self.model.largest_take()
    }

    fn least_share(&self, low: f64, high: f64) -> f64 {
        self.model.least_share(low, high)
    }

    fn work(&self) -> usize {
        self.model.work()
    }
}

struct ConstrainedCurve<'a> {
    stratum: &'a Constrained<'a>,
    curve: Box<dyn Curve + 'a>,
    take: Take,
}

impl Curve for ConstrainedCurve<'_> {
    fn at(&self, psus: f64, values: &mut [f64]) -> Units {
        let mut variances = vec![0.0; self.stratum.width];
        let units = self.curve.at(psus, &mut variances);
        self.constrain(psus, units, &variances, values)
    }

    fn floor(&self, psus: f64, values: &mut [f64]) -> Option<Units> {
        let mut variances = vec![0.0; self.stratum.width];
        let units = self.curve.floor(psus, &mut variances)?;
        Some(self.constrain(psus, units, &variances, values))
    }
}

impl ConstrainedCurve<'_> {
    fn constrain(&self, psus: f64, units: Units, variances: &[f64], values: &mut [f64]) -> Units {
        for (value, (place, form, presence)) in values.iter_mut().zip(&self.stratum.rows) {
            let df = || presence.df([psus, self.take[0], self.take[1]], units);
            *value = match *form {
                Form::Plain => variances[*place],
                Form::Alone { target, ceiling } => {
                    variances[*place] * ceiling / target.variance(&self.stratum.confidence, df())
                }
                Form::Shortfall { slope, knee } => {
                    variances[*place] + slope * (knee - df()).max(0.0)
                }
            };
        }
        units
    }
}
