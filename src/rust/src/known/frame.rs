//! What is known from a frame.

use crate::bridge::*;
use crate::components::estimator;
use extendr_api::prelude::*;
use svystage_core::clusters::hierarchy::Members;
use svystage_core::known::correlation::Correlation;
use svystage_core::known::frame::{
    Clustering, Described, Frame, Level, Purpose, Series, Summary, Summed, SummedRatio,
};
use svystage_core::rows::summary::Moments;
use svystage_core::sampling::population::{Class, Term};

/// A frame's stages above the elements.
struct Stages {
    stratum_of_psu: Vec<u32>,
    psu_sizes: Vec<f64>,
    psu_of_cell: Vec<u32>,
    psus: Level,
    /// For three stages: the classes of SSUs, and each SSU's cells.
    ssus: Option<(Level, Members)>,
}

/// Each unit's size: its measure, its rows or one.
fn sizes(measure: Option<Vec<f64>>, by_count: bool, rows: &[f64]) -> Vec<f64> {
    measure.unwrap_or_else(|| {
        if by_count {
            rows.to_vec()
        } else {
            vec![1.0; rows.len()]
        }
    })
}

fn read_stages(trip: &Trip) -> Result<Stages> {
    let (clusters, method) = (&trip.clusters, &trip.method);
    let ranks = positions(&field(method, "stratum_ranks"))?;
    let mut stratum_of_psu = clusters.hierarchy.psus.parent_of_child();
    (stratum_of_psu.iter_mut()).for_each(|stratum| *stratum = ranks[*stratum as usize]);
    let rows: Vec<f64> = (0..clusters.psu_count())
        .map(|psu| clusters.rows_in_psu(psu) as f64)
        .collect();
    let psu_sizes = sizes(trip.psu_values()?, flag(method, "psus_by_count")?, &rows);
    let psu_of_cell = clusters.hierarchy.cells.parent_of_child();
    let Some(ssu_of_cell) = optional(&field(method, "ssu_of_cell"), positions)? else {
        let psus = Level::new(&stratum_of_psu, &psu_sizes, &rows, true);
        return Ok(Stages {
            stratum_of_psu,
            psu_sizes,
            psu_of_cell,
            psus,
            ssus: None,
        });
    };

    let ssus = Members::new(&ssu_of_cell);
    let first_cells = || (0..ssus.parent_count()).map(|ssu| ssus.first(ssu));
    let mut members = vec![0.0; rows.len()];
    first_cells().for_each(|cell| members[psu_of_cell[cell] as usize] += 1.0);
    let psus = Level::new(&stratum_of_psu, &psu_sizes, &members, false);

    let parents: Vec<u32> = first_cells()
        .map(|cell| psus.class_of_unit[psu_of_cell[cell] as usize])
        .collect();
    let rows: Vec<f64> = (0..ssus.parent_count())
        .map(|ssu| {
            ssus.of(ssu)
                .map(|cell| f64::from(clusters.cells.rows[cell]))
                .sum()
        })
        .collect();
    let measure =
        (trip.ssu_values()?).map(|values| first_cells().map(|cell| values[cell]).collect());
    let ssu_sizes = sizes(measure, flag(method, "ssus_by_count")?, &rows);
    let ssus = Some((Level::new(&parents, &ssu_sizes, &rows, true), ssus));
    Ok(Stages {
        stratum_of_psu,
        psu_sizes,
        psu_of_cell,
        psus,
        ssus,
    })
}

/// A database gives a ratio three sets of moments in a row. `ratios` has each outcome's centre and
/// mix, which are missing if it is no ratio.
fn summed<'a>(mut moments: &'a [Vec<Moments>], ratios: &[[f64; 2]]) -> Vec<Summed<'a>> {
    let mut next = || {
        let first = &moments[0][..];
        moments = &moments[1..];
        first
    };
    let outcome = |&[centre, mix]: &[f64; 2]| match centre.is_nan() {
        true => Summed::Plain(next()),
        false => Summed::Ratio(SummedRatio {
            centre,
            mix,
            moments: [next(), next(), next()],
        }),
    };
    ratios.iter().map(outcome).collect()
}

pub(super) fn r_level(level: &Level) -> List {
    let column = |read: fn(&Class) -> f64| level.classes.iter().map(read).collect::<Vec<_>>();
    list!(
        parent = r_positions(&level.parents),
        size = column(|class| class.size),
        count = column(|class| class.count),
        members = column(|class| class.members)
    )
}

pub(super) fn r_correlations(pairs: &[Correlation]) -> List {
    let numbered = |at: usize| r_numbered(pairs.iter().map(|pair| pair.estimates[at]));
    let column = |read: fn(&Correlation) -> f64| pairs.iter().map(read).collect::<Vec<_>>();
    list!(
        estimate = numbered(0),
        other = numbered(1),
        between = column(|pair| pair.between),
        within = column(|pair| pair.within)
    )
}

fn r_terms(terms: &[Term]) -> List {
    let column = |read: fn(&Term) -> f64| terms.iter().map(read).collect::<Vec<_>>();
    let numbered = |read: fn(&Term) -> usize| r_numbered(terms.iter().map(read));
    list!(
        class = numbered(|term| term.class),
        estimate = numbered(|term| term.estimate),
        total = column(|term| term.total),
        squares = column(|term| term.squares),
        variances = column(|term| term.variances)
    )
}

/// The PSUs in the `order` of the draw, with their totals.
fn r_sorted(stages: &Stages, order: &[u32], summary: &Summary) -> List {
    let listed = || order.iter().map(|&psu| psu as usize);
    let mut places = vec![0; order.len()];
    (listed().enumerate()).for_each(|(place, psu)| places[psu] = place);
    let totals = |Series { totals, .. }: &Series| {
        list!(
            psu = r_numbered(totals.iter().map(|total| places[total.psu])),
            estimate = r_numbered(totals.iter().map(|total| total.estimate)),
            total = totals.iter().map(|total| total.total).collect::<Vec<_>>()
        )
    };
    let [terms, case_terms, count_terms] = summary.series.each_ref().map(totals);
    list!(
        parent = r_numbered(listed().map(|psu| stages.stratum_of_psu[psu] as usize)),
        size = listed()
            .map(|psu| stages.psu_sizes[psu])
            .collect::<Vec<_>>(),
        terms = terms,
        case_terms = case_terms,
        count_terms = count_terms
    )
}

fn describe_frame(trip: &Trip, summarise: impl FnOnce(&Frame) -> Result<Summary>) -> Result<List> {
    let stages = read_stages(trip)?;
    let order = optional(&field(&trip.method, "psu_order"), positions)?;
    let (level, cells_of_unit) = match &stages.ssus {
        Some((level, cells)) => (level, cells),
        None => (&stages.psus, &trip.clusters.hierarchy.cells),
    };
    let clustering = Clustering {
        stratum_of_psu: &stages.stratum_of_psu,
        psu_sizes: &stages.psu_sizes,
        psu_of_cell: &stages.psu_of_cell,
        first_row_of_cell: &trip.clusters.cells.first_row,
        level,
        cells_of_unit,
    };
    let purpose = Purpose {
        estimator: estimator(&trip.method)?,
        sorted: order.is_some(),
        ratios: flag(&trip.method, "has_ratios")?,
    };
    let summary = summarise(&Frame::new(clustering, purpose))?;
    let column =
        |read: fn(&Described) -> f64| summary.estimates.iter().map(read).collect::<Vec<_>>();
    let [terms, case_terms, count_terms] = summary
        .series
        .each_ref()
        .map(|series| r_terms(&series.terms));
    let coverage = summary.coverage.iter();
    Ok(list!(
        count = column(|estimate| estimate.cases),
        mean = column(|estimate| estimate.mean),
        scale = column(|estimate| estimate.scale),
        variance = column(|estimate| estimate.variance),
        homogeneity = column(|estimate| estimate.homogeneity),
        correlations = r_correlations(&summary.correlations),
        model = list!(
            psus = r_level(&stages.psus),
            ssus = or_null(stages.ssus.as_ref().map(|ssus| r_level(&ssus.0))),
            terms = terms,
            case_terms = case_terms,
            count_terms = or_null(purpose.ratios.then_some(count_terms)),
            coverage = list!(
                stratum = r_numbered(coverage.clone().map(|&(stratum, ..)| stratum)),
                estimate = r_numbered(coverage.clone().map(|&(_, estimate, _)| estimate)),
                share = coverage.map(|&(.., share)| share).collect::<Vec<_>>()
            ),
            sorted = or_null(order.map(|order| r_sorted(&stages, &order, &summary)))
        )
    ))
}

// With `measured`, the outcomes are read element by element. Otherwise they are summed as the cells are found.
#[extendr]
fn rs_frame_terms(input: List, settings: List) -> Robj {
    answer_with(&settings, |runtime| {
        if let Some(measured) = optional(&field(&input, "measured"), measured)? {
            let (trip, elements) = with_rows(&input, runtime)?;
            return describe_frame(&trip, |frame| {
                frame.summarise_rows(&measured, &elements, runtime)
            });
        }
        let (trip, moments) = summarised(&input, runtime)?;
        let outcomes = summed(&moments, doubles(&field(&input, "ratios"))?);
        let breakdowns = breakdowns(&trip.method)?;
        describe_frame(&trip, |frame| {
            frame.summarise(&outcomes, &breakdowns, runtime)
        })
    })
}

extendr_module! {
    mod frame;
    fn rs_frame_terms;
}
