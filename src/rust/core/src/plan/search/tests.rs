use super::*;
use crate::plan::variance::{Assumed, Classes, Response};
use crate::sampling::population::{Class, Parts};
use std::rc::Rc;

const RESPONSE: Response = Response {
    psu: 1.0,
    element: 1.0,
};

fn unlisted(parts: impl Iterator<Item = (f64, f64)>) -> Assumed {
    Assumed {
        parts: parts
            .map(|(between, within)| Parts {
                between,
                within,
                ..Parts::default()
            })
            .collect(),
        psus: None,
        elements: f64::INFINITY,
        response: RESPONSE,
        most: f64::INFINITY,
        by_chance: false,
    }
}

fn stratum(model: &Assumed, cost: [f64; 3], most: f64, group: usize) -> Stratum<'_> {
    Stratum {
        targets: (0..model.parts.len()).collect(),
        scales: vec![1.0; model.parts.len()],
        psus: [2.0, most],
        model,
        cost,
        group,
    }
}

#[test]
fn bethels_example_needs_242_units() {
    let rows = [
        [12.33, 3.73, 3.83, 11.36, 7.37, 2.03],
        [76.24, 2.89, 1.28, 0.19, 0.01, 0.01],
        [23.90, 6.93, 0.56, 2.44, 0.12, 1.06],
        [37.52, 5.70, 1.96, 0.45, 0.05, 0.04],
    ];
    let models: Vec<_> = (0..6)
        .map(|h| unlisted(rows.iter().map(|row| (row[h], 0.0))))
        .collect();
    let problem = Problem {
        strata: (models
            .iter()
            .map(|model| stratum(model, [1.0, 0.0, 0.0], f64::INFINITY, 0)))
        .collect(),
        takes: vec![[[1.0; 2]; 2]],
        targets: 4,
        quick: false,
    };
    let solution = meet_targets(&problem, Runtime::with_threads(1)).unwrap();
    assert_eq!(solution.design.cost, 242.0);
    assert!(solution.bound > 241.1 && solution.bound <= 242.0);
}

/// The cost and largest ratio of every design.
fn all_designs(problem: &Problem) -> Vec<(f64, f64)> {
    let search = Search::new(problem, Runtime::with_threads(1));
    let mut designs = Vec::new();
    for choice in 0..5u32.pow(problem.takes.len() as u32) {
        let take = |group: usize| [f64::from(choice / 5u32.pow(group as u32) % 5 + 1), 1.0];
        let tracks = search.tracks(&(0..problem.takes.len()).map(take).collect::<Vec<_>>());
        for choice in 0..6u32.pow(3) {
            let psus = [1, 6, 36].map(|place| f64::from(choice / place % 6 + 2));
            let cost = tracks
                .iter()
                .zip(psus)
                .map(|(track, psus)| track.at(psus).cost)
                .sum();
            designs.push((
                cost,
                search
                    .sum_ratios(&tracks, &psus)
                    .into_iter()
                    .fold(0.0, f64::max),
            ));
        }
    }
    designs
}

#[test]
fn small_problems_match_exhaustive_search() {
    let mut rng = fastrand::Rng::with_seed(7);
    let runtime = Runtime::with_threads(1);
    for round in 0..150 {
        let mut model = |_| {
            let mut model = unlisted((0..3).map(|_| (rng.f64().powi(3), 3.0 * rng.f64().powi(2))));
            let mut sizes: Vec<f64> = (0..7).map(|_| f64::from(rng.u32(1..6).pow(2))).collect();
            sizes.sort_by(|a, b| b.total_cmp(a));
            let class = |&size: &f64| Class {
                size,
                count: 1.0,
                members: size,
            };
            model.psus = rng
                .bool()
                .then(|| Rc::new(Classes::new(sizes.iter().map(class).collect())));
            model
        };
        let models: Vec<Assumed> = (0..3).map(&mut model).collect();
        let groups = 1 + round % 2;
        let mut priced = |(at, model)| {
            stratum(
                model,
                [20.0 * rng.f64(), 0.0, 0.5 + rng.f64()],
                7.0,
                at % groups,
            )
        };
        let mut problem = Problem {
            strata: models.iter().enumerate().map(&mut priced).collect(),
            takes: vec![[[1.0, 1.0], [5.0, 1.0]]; groups],
            targets: 3,
            quick: false,
        };
        let designs = all_designs(&problem);
        let (budget, target) = designs[rng.usize(..designs.len())];

        let affordable = designs.iter().filter(|design| design.0 <= budget);
        let least = affordable.map(|design| design.1).fold(f64::MAX, f64::min);
        let solution = spend_budget(&problem, budget, runtime).unwrap();
        let worst = Search::new(&problem, runtime).worst_ratio(&solution.design);
        assert!(
            solution.design.cost <= budget * (1.0 + 1e-11),
            "round {round}"
        );
        assert!(
            worst <= least * (1.0 + 1e-9) && solution.bound <= worst,
            "round {round}"
        );

        let meeting = designs.iter().filter(|design| design.1 <= target);
        let least = meeting.map(|design| design.0).fold(f64::MAX, f64::min);
        problem
            .strata
            .iter_mut()
            .for_each(|stratum| stratum.scales.fill(target.recip()));
        let solution = meet_targets(&problem, runtime).unwrap();
        assert!(
            (solution.design.cost / least - 1.0).abs() < 1e-9,
            "round {round}"
        );
        assert!((solution.bound / least - 1.0).abs() < 1e-6, "round {round}");
    }
}
