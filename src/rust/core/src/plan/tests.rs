use super::components::Components;
use super::conditions::Conditions;
use super::planner::{plan, Plan, Request};
use super::survey::{ByPair, Estimand, PlannedSurvey, Population, Priced};
use super::targets::{Confidence, Target};
use super::variance::Response;
use super::walk::walk;
use super::Goal;
use crate::distributions::Student;
use crate::sampling::population::{Parts, Row};
use crate::sampling::uncertainty::{CellUncertainty, EstimateUncertainty, Uncertainty};
use crate::Runtime;

/// A logistic distribution whose scale grows with few degrees of freedom as Student's does.
struct Logistic;

impl Student for Logistic {
    fn quantile(&self, probability: f64, df: f64) -> f64 {
        0.55 * (probability / (1.0 - probability)).ln() * (1.0 + 2.5 / df).sqrt()
    }

    fn probability(&self, quantile: f64, df: f64) -> f64 {
        (1.0 + (-quantile / 0.55 / (1.0 + 2.5 / df).sqrt()).exp()).recip()
    }
}

const ESTIMATES: [Estimand; 2] = [Estimand {
    value: 1.0,
    unit_sd: 1.0,
    delta: 0.1,
}; 2];
static EVERYWHERE: ByPair = ByPair::new();

/// Three strata, which all have a part in the first estimate; the second lies in the first stratum.
fn random_survey(rng: &mut fastrand::Rng, largest: [f64; 3]) -> PlannedSurvey<'static> {
    let conditions = |_| Conditions {
        cost: [1.0 + 30.0 * rng.f64(), 0.0, 0.5 + rng.f64()],
        smallest: [2.0, 1.0, 1.0],
        largest,
        most: [f64::INFINITY; 2],
        group: 0,
        response: Response {
            psu: 1.0,
            element: 0.9,
        },
    };
    let strata = (0..3).map(conditions).collect();
    let row = |(stratum, estimate)| Row {
        stratum,
        estimate,
        share: 1.0,
        // Unknown, so that the degrees of freedom add over the strata.
        weight: f64::NAN,
        weight_effect: 1.0,
        parts: Parts {
            between: 0.3 * rng.f64().powi(2),
            within: rng.f64(),
            ..Parts::default()
        },
    };
    let components = Components {
        rows: [(0, 0), (1, 0), (2, 0), (0, 1)].map(row).to_vec(),
        lists: None,
        elements: vec![f64::INFINITY; 3],
        by_chance: false,
    };
    let confidence = Confidence {
        student: &Logistic,
        level: 0.95,
        normal: false,
        paired: false,
        effective: true,
    };
    let population = Population::Components(components);
    PlannedSurvey::new(strata, &ESTIMATES, &[], population, &EVERYWHERE, confidence).unwrap()
}

fn margin(moe: f64) -> Target {
    Target {
        moe,
        ..Target::NONE
    }
}

fn planned(
    survey: &PlannedSurvey,
    targets: &[Target],
    budget: Option<f64>,
    uncertainty: Option<&Uncertainty>,
) -> Plan {
    let request = Request {
        targets,
        goal: Goal { targets, budget },
        uncertainty,
        assurance: uncertainty.map(|_| 0.9),
    };
    plan(survey, &request, Runtime::with_threads(1)).unwrap()
}

#[test]
fn margins_by_students_t_match_exhaustive_search() {
    let mut rng = fastrand::Rng::with_seed(3);
    for round in 0..100 {
        let survey = random_survey(&mut rng, [8.0, 5.0, 1.0]);
        let design = |choice: u32| {
            let take = f64::from(choice / 343 + 1);
            survey.price(&[1, 7, 49].map(|place| [f64::from(choice / place % 7 + 2), take, 1.0]))
        };
        let designs: Vec<Priced> = (0..5 * 343).map(design).collect();
        let moe = |priced: &Priced, at: usize| {
            priced.variances[at].sqrt() * survey.confidence.margin(priced.df[at])
        };
        let some = &designs[rng.usize(..designs.len())];
        let targets = [1.001 * moe(some, 0), 1.3 * moe(some, 1)].map(margin);
        let worst = |priced: &Priced| {
            (moe(priced, 0) / targets[0].moe).max(moe(priced, 1) / targets[1].moe)
        };

        let meeting = designs.iter().filter(|priced| worst(priced) <= 1.0);
        let least = meeting.map(Priced::cost).fold(f64::MAX, f64::min);
        let plan = planned(&survey, &targets, None, None);
        assert!(
            (plan.priced.cost() / least - 1.0).abs() < 1e-9,
            "round {round}"
        );
        assert!((plan.bound / least - 1.0).abs() < 1e-6, "round {round}");

        let affordable = designs.iter().filter(|priced| priced.cost() <= some.cost());
        let best = affordable.map(worst).fold(f64::MAX, f64::min);
        let plan = planned(&survey, &targets, Some(some.cost()), None);
        assert!(
            (worst(&plan.priced) / best - 1.0).abs() < 1e-8,
            "round {round}"
        );
        assert!((plan.bound / best - 1.0).abs() < 1e-6, "round {round}");
    }
}

fn uncertainty_about(survey: &PlannedSurvey) -> Uncertainty {
    let Population::Components(components) = &survey.population else {
        unreachable!()
    };
    let cell = |(at, row): (usize, &Row)| CellUncertainty {
        stratum: row.stratum,
        estimate: row.estimate,
        row: at,
        between: row.parts.between,
        within: row.parts.within,
        between_slope: row.parts.within,
        within_slope: -row.parts.within,
        delta_variance: 0.001,
        ..CellUncertainty::default()
    };
    let group = EstimateUncertainty {
        mean: 1.0,
        level_variance: 0.02,
        delta_variance: 0.001,
        ..EstimateUncertainty::default()
    };
    Uncertainty {
        cells: components.rows.iter().enumerate().map(cell).collect(),
        estimates: vec![group; 2],
        df: 30.0,
    }
}

#[test]
fn an_assured_plan_has_its_chance_and_its_factors_give_its_size() {
    let mut rng = fastrand::Rng::with_seed(4);
    for _ in 0..20 {
        let survey = random_survey(&mut rng, [1e4, 100.0, 1.0]);
        let (uncertainty, targets) = (uncertainty_about(&survey), [0.2, 0.15].map(margin));
        let plan = planned(&survey, &targets, None, Some(&uncertainty));
        let chances = plan.promise.predictions.unwrap();
        let least = chances[0].chance.min(chances[1].chance);
        assert!((0.9 - 1e-9..0.95).contains(&least), "{least}");
        for steps in walk(
            &survey,
            &survey,
            &plan.priced.sizes,
            &targets,
            Some((&uncertainty, 0.9)),
        ) {
            let design = steps.clustering * steps.weights * steps.sorting * steps.share_drawn;
            let rest = steps.few_psus
                * steps.eligibility
                * steps.nonresponse
                * steps.assurance
                * steps.rounding;
            assert!((steps.simple * design * rest / steps.elements - 1.0).abs() < 1e-9);
            assert!(steps.assurance > 1.0 && steps.rounding > 1.0 - 1e-9);
        }
    }
}
