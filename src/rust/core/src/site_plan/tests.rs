use super::*;
use fastrand::Rng;

/// A small problem, whose every design can be listed.
struct Problem {
    model: Model,
    limits: Limits,
}

fn random_problem(rng: &mut Rng, equal: bool) -> Option<Problem> {
    let (kinds, p, three_stages) = (rng.usize(2..6), rng.usize(2..4), rng.u8(..3) == 0);
    let ssu_chances: &[f64] = if rng.u8(..3) == 0 {
        &[0.5, 0.5]
    } else {
        &[1.0]
    };
    let mut columns = vec![Vec::new(); p];
    for _ in 0..kinds {
        let (x, z) = (f64::from(rng.u8(50..56)), f64::from(rng.u8(..3)));
        for shift in 0..ssu_chances.len() {
            (columns.iter_mut().zip([1.0, x + shift as f64, z]))
                .for_each(|(column, value)| column.push(value));
        }
    }
    let (uses_cr2, alike) = (rng.u8(..4) == 0, rng.bool());
    let mut varied = |value: f64| {
        if alike {
            value
        } else {
            value * (0.5 + rng.f64() / 2.0)
        }
    };
    let working_weights: Vec<f64> = columns[0]
        .iter()
        .map(|_| if uses_cr2 { varied(0.25) } else { 1.0 })
        .collect();
    let response: Vec<f64> = (0..kinds).map(|_| varied(1.0)).collect();
    let costs: Vec<_> = (0..kinds)
        .map(|_| [varied(30.0), 4.0, f64::from(three_stages)])
        .collect();
    let functions: Vec<Vec<f64>> = (0..=p)
        .map(|j| (0..=p).map(|at| f64::from(at == j)).collect())
        .collect();
    let target = |j: usize| Target {
        numerator: &functions[j],
        denominator: &functions[p],
    };
    let assumed = Assumptions {
        predictors: columns.iter().map(Vec::as_slice).collect(),
        has_intercept: true,
        working_weights: &working_weights,
        ssu_chances,
        element_chances: &[1.0],
        coefficients: &vec![1.0; p],
        variances: [rng.f64(), rng.f64() * f64::from(three_stages), 3.0],
        three_stages,
        uses_cr2,
        response: &response,
        response_deviation: 0.0,
        costs: &costs,
        targets: (rng.usize(..p)..p).map(target).collect(),
    };
    let limits = Limits {
        smallest: Allocation {
            sites: (0..kinds).map(|_| f64::from(rng.u8(..5) == 0)).collect(),
            takes: [1.0; 2],
        },
        largest: Allocation {
            sites: (0..kinds).map(|_| f64::from(rng.u8(2..6))).collect(),
            takes: if three_stages { [3.0, 3.0] } else { [7.0, 1.0] },
        },
        equal,
        effort: 1.0,
    };
    Some(Problem {
        model: Model::new(&assumed, Runtime::with_threads(1)).ok()?,
        limits,
    })
}

impl Problem {
    /// The cost and the variances of every design that can be analysed.
    fn all_designs(&self) -> Vec<(f64, Vec<f64>)> {
        let Limits {
            smallest,
            largest,
            equal,
            ..
        } = &self.limits;
        let mut spreads = vec![Vec::new()];
        for (&low, &high) in smallest.sites.iter().zip(&largest.sites) {
            let extended = |sites: &Vec<f64>| {
                (low as u32..=high as u32)
                    .map(|count| [&sites[..], &[f64::from(count)]].concat())
                    .collect::<Vec<_>>()
            };
            spreads = spreads.iter().flat_map(extended).collect();
        }
        spreads.retain(|sites| !equal || sites.iter().all(|&count| count == sites[0]));
        let mut designs = Vec::new();
        for sites in spreads {
            let parts = self
                .model
                .components(&sites)
                .filter(|_| self.model.cr2_shortfall(&sites) == Ok(0.0));
            let all_takes = (1..=largest.takes[0] as u32)
                .flat_map(|n| (1..=largest.takes[1] as u32).map(move |q| [n, q].map(f64::from)));
            for takes in all_takes
                .filter(|&takes| self.model.coefficients.fewest_psus(takes) <= sites.iter().sum())
            {
                let cost = self.model.cost_of(&Allocation {
                    sites: sites.clone(),
                    takes,
                });
                let variance =
                    |parts: &[f64; 3]| parts[0] + (parts[1] + parts[2] / takes[1]) / takes[0];
                designs.extend(
                    parts
                        .iter()
                        .map(|parts| (cost, parts.iter().map(variance).collect())),
                );
            }
        }
        designs
    }

    fn solve(&self, goal: Goal) -> (f64, Vec<f64>, bool) {
        let solution = self
            .model
            .solve(&self.limits, goal, Runtime::with_threads(1))
            .unwrap();
        assert!(solution.is_exact);
        let precision = self.model.precision(&solution.allocation).unwrap().unwrap();
        assert!(
            !solution.meets_goal || precision.iter().all(|target| target.df > 1.999),
            "{precision:?}"
        );
        let variances = precision.iter().map(|target| target.se.powi(2)).collect();
        (
            self.model.cost_of(&solution.allocation),
            variances,
            solution.meets_goal,
        )
    }
}

fn least(values: impl Iterator<Item = f64>) -> f64 {
    values.fold(f64::MAX, f64::min)
}

fn largest_ratio(variances: &[f64], references: &[f64]) -> f64 {
    -least(
        variances
            .iter()
            .zip(references)
            .map(|(variance, reference)| -variance / reference),
    )
}

#[test]
fn both_goals_and_both_spreads_match_exhaustive_search() {
    let mut rng = Rng::with_seed(1);
    let close = |got: f64, expected: f64| {
        assert!(
            (got / expected - 1.0).abs() < 1e-8,
            "{got} is not {expected}"
        )
    };
    for round in 0..400 {
        let Some(problem) = random_problem(&mut rng, round % 4 == 0) else {
            continue;
        };
        let designs = problem.all_designs();
        if designs.is_empty() {
            let refused = problem.model.solve(
                &problem.limits,
                Goal::Budget(1e9, None),
                Runtime::with_threads(1),
            );
            assert_eq!(refused.err(), Some(Error::Fault("too_few_df", Vec::new())));
            continue;
        }
        let (budget, targets) = designs[rng.usize(..designs.len())].clone();
        let (budget, targets) = (
            budget + 1e-6,
            targets
                .iter()
                .map(|target| target * 1.000001)
                .collect::<Vec<_>>(),
        );

        let meeting = designs
            .iter()
            .filter(|design| largest_ratio(&design.1, &targets) <= 1.0);
        let (cost, variances, met) = problem.solve(Goal::Variances(&targets));
        assert!(met && largest_ratio(&variances, &targets) <= 1.0 + 1e-9);
        close(cost, least(meeting.map(|design| design.0)));

        let affordable = || designs.iter().filter(|design| design.0 <= budget);
        let alone: Vec<f64> = (0..targets.len())
            .map(|at| least(affordable().map(|design| design.1[at])))
            .collect();
        let (cost, variances, met) = problem.solve(Goal::Budget(budget, None));
        assert!(met && cost <= budget);
        close(
            largest_ratio(&variances, &alone),
            least(affordable().map(|design| largest_ratio(&design.1, &alone))),
        );

        let (cost, _, met) = problem.solve(Goal::Budget(1.0, None));
        assert!(!met);
        close(cost, least(designs.iter().map(|design| design.0)));
    }
}
