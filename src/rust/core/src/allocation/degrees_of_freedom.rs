//! The degrees of freedom that a design leaves a regression at each stage.

/// A plan leaves every coefficient this many. With one, a 95% interval is 12.7 standard errors to each side.
pub const LEAST_DF: f64 = 2.0;
/// Where this share of the PSUs has a respondent, all count.
const NEARLY_ALL: f64 = 0.99;

/// What a regression takes of a design's degrees of freedom. Arrays have a value per stage.
#[derive(Debug, Clone, Copy)]
pub struct Coefficients {
    /// Each is counted at the innermost stage at which its predictor varies.
    pub per_stage: [f64; 3],
    /// The share of the issued units that respond.
    pub response: [f64; 3],
}

/// One line of the analysis of variance.
#[derive(Clone, Copy, Default)]
struct Source {
    /// Zero where the take is too small to compare units with each other.
    df_per_psu: f64,
    coefficients: f64,
}

impl Coefficients {
    /// The respondents that takes of n and q give.
    pub(crate) fn responding(&self, [n, q]: [f64; 2]) -> [f64; 2] {
        [n * self.response[1], q * self.response[2]]
    }

    /// A stage with fewer than two units in each of its parents counts with the stage above.
    fn sources(&self, takes: [f64; 2]) -> [Source; 3] {
        let silent = (1.0 - self.response[1] * self.response[2]).powf(takes[0] * takes[1]);
        let occupied = if silent < 1.0 - NEARLY_ALL {
            1.0
        } else {
            1.0 - silent
        };
        let [n, q] = self.responding(takes);
        let mut sources = [Source::default(); 3];
        let mut coefficients = 0.0;
        for (stage, compared, df_per_psu) in [
            (2, q >= 2.0, n * (q - 1.0)),
            (1, n >= 2.0, n - 1.0),
            (0, true, 1.0),
        ] {
            coefficients += self.per_stage[stage];
            if compared {
                sources[stage] = Source {
                    df_per_psu: df_per_psu * occupied,
                    coefficients: std::mem::take(&mut coefficients),
                };
            }
        }
        sources
    }

    /// Unrounded. It never rises with a take.
    pub(crate) fn fewest_psus(&self, takes: [f64; 2]) -> f64 {
        let sources = self.sources(takes).into_iter().enumerate();
        let needed = sources.filter(|(stage, source)| *stage == 0 || source.coefficients > 0.0);
        needed
            .map(|(_, source)| (source.coefficients + LEAST_DF) / source.df_per_psu)
            .fold(0.0, f64::max)
    }

    /// Zero for a stage that counts with the one above.
    pub(crate) fn df_by_stage(&self, psus: f64, takes: [f64; 2]) -> [f64; 3] {
        self.sources(takes)
            .map(|source| (psus * source.df_per_psu - source.coefficients).max(0.0))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_take_of_one_moves_its_coefficients_to_the_stage_above() {
        let coefficients = Coefficients {
            per_stage: [3.0, 1.0, 8.0],
            response: [1.0; 3],
        };
        assert_eq!(
            coefficients.df_by_stage(10.0, [4.0, 5.0]),
            [7.0, 29.0, 152.0]
        );
        assert_eq!(coefficients.df_by_stage(10.0, [1.0, 5.0]), [6.0, 0.0, 32.0]);
        let fewest = [[4.0, 5.0], [1.0, 5.0], [2.0, 1.0], [1.0, 1.0]]
            .map(|takes| coefficients.fewest_psus(takes));
        assert_eq!(fewest, [5.0, 6.0, 11.0, 14.0]);
    }
}
