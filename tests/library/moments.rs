//! Tables that come in batches: `Moments`, and streams.

use apcc::{
    Engine, Error, LinearModel, LinearRegression, Moments, Rows, Solver, StandardErrors, Warning,
};
use ndarray::{Array1, Array2, Axis, array, concatenate, s};

use crate::honest_fits::{exact_fit, lone};
use crate::support::*;

fn moments_of(table: &Array2<f64>) -> Moments {
    let mut moments = Moments::new(table.ncols()).unwrap();
    moments
        .push(&engine().build().unwrap(), table.view())
        .unwrap();
    moments
}

/// All numbers of a model, as text, so that NaN equals itself.
fn numbers(model: &LinearModel) -> String {
    let overall = (
        model.r_squared(),
        model.f_statistic(),
        model.rank(),
        model.rows(),
    );
    format!(
        "{:?} {:?} {overall:?} {:?}",
        parameters(model).to_vec(),
        model.standard_errors(),
        model.report().warnings
    )
}

#[test]
fn any_columns_fit_as_they_would_alone() {
    let mut table = uniform((300, 6), 1) * array![1.0, 1e-7, 1e5, 1.0, 1.0, 0.0]
        + array![1e6, 0.0, 3.0, 0.0, 0.0, 2.5];
    table[(5, 3)] = 1e14;
    let moments = moments_of(&table);
    let engine = engine().build().unwrap();
    let plain = LinearRegression::new();
    for settings in [
        plain.clone(),
        plain.clone().intercept(false),
        plain.clone().ridge(3.0),
        plain.auto_ridge(),
    ] {
        for (features, target) in [(&[2, 0][..], 4), (&[4, 3, 5], 1), (&[1], 3), (&[0], 5)] {
            let model = settings.fit_moments(&moments, features, target).unwrap();
            let alone = settings.fit(
                &engine,
                table.select(Axis(1), features).view(),
                table.column(target),
            );
            assert_eq!(numbers(&model), numbers(&alone.unwrap()));
        }
    }
    let model = LinearRegression::new()
        .fit_moments(&moments, &[4, 3], 1)
        .unwrap();
    assert!(matches!(
        model.report().warnings[..],
        [Warning::LostDigits { column: 1, .. }]
    ));
}

#[test]
fn batches_of_any_scales_add_up() {
    let batches = [
        uniform((40, 3), 2) * array![1e-6, 1.0, 0.0],
        uniform((1, 3), 3),
        uniform((0, 3), 4),
        uniform((70, 3), 5) * array![1e6, 1e-3, 1.0] + array![0.0, 1e3, 0.0],
    ];
    let engine = engine().build().unwrap();
    let mut moments = Moments::new(3).unwrap();
    batches[..3]
        .iter()
        .for_each(|batch| moments.push(&engine, batch.view()).unwrap());
    // A weight of 4 is a row times 2.
    let mut other = Moments::new(3).unwrap();
    other
        .push_weighted(
            &engine,
            batches[3].view(),
            Array1::from_elem(70, 4.0).view(),
        )
        .unwrap();
    moments.merge(&other).unwrap();

    let whole = concatenate![
        Axis(0),
        with_ones(&batches[0]),
        with_ones(&batches[1]),
        with_ones(&batches[3]) * 2.0
    ];
    assert!(error(&moments.gram(), &whole.t().dot(&whole)) < 1e-14);
    let model = LinearRegression::new()
        .fit_moments(&moments, &[0, 1], 2)
        .unwrap();
    let expected = exact_fit(
        &whole.slice(s![.., ..3]).to_owned(),
        &whole.column(3).to_owned(),
        0.0,
        0,
    );
    assert!(worst_error(&parameters(&model), &expected) < 1e-12);
    assert_eq!((model.rows(), model.report().rounds), (111, 3));
}

/// The table of `tests/fixtures/moments-v1.bin`.
fn stored_table() -> Array2<f64> {
    Array2::from_shape_fn((50, 4), |(row, column)| match (row, column) {
        (9, 2) => 1e14,
        _ => (row * (row + column) % 23) as f64 / 7.0 + 1e3 * column as f64,
    })
}

#[test]
fn stored_moments_give_the_same_fits() {
    let fresh = moments_of(&stored_table());
    let fits = |moments: &Moments| {
        [1, 2].map(|feature| {
            numbers(
                &LinearRegression::new()
                    .fit_moments(moments, &[0, feature], 3)
                    .unwrap(),
            )
        })
    };

    let json = serde_json::to_string(&fresh).unwrap();
    assert_eq!(fits(&serde_json::from_str(&json).unwrap()), fits(&fresh));
    let path = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures/moments-v1.bin");
    let first_version = Moments::from_bytes(&std::fs::read(path).unwrap()).unwrap();
    assert_eq!(fits(&first_version), fits(&fresh));
    let empty = Moments::from_bytes(&Moments::new(2).unwrap().to_bytes()).unwrap();
    assert_eq!(empty.gram(), Array2::<f64>::zeros((3, 3)));
}

#[test]
fn damaged_moments_are_refused() {
    let bytes = moments_of(&stored_table()).to_bytes();
    for at in 0..bytes.len() {
        let mut flipped = bytes.clone();
        flipped[at] ^= 1 << (at % 8);
        for damaged in [&flipped, &bytes[..at]] {
            assert!(matches!(
                Moments::from_bytes(damaged),
                Err(Error::Unreadable(_))
            ));
        }
    }
    let later = [&bytes[..8], &[2], &bytes[9..]].concat();
    assert!(
        Moments::from_bytes(&later)
            .unwrap_err()
            .to_string()
            .contains("version 2")
    );
}

#[test]
fn what_moments_can_not_do_is_refused_and_changes_nothing() {
    let engine = lone().build().unwrap();
    let plain = LinearRegression::new();
    let mut moments = moments_of(&stored_table());
    let before = moments.to_bytes();
    let fit = |settings: LinearRegression, features: &[usize]| {
        settings.fit_moments(&moments, features, 3).map(drop)
    };
    let refusals = [
        (fit(plain.clone(), &[4]), "4 columns"),
        (fit(plain.clone(), &[0, 3]), "already"),
        (fit(plain.clone().solver(Solver::Cg), &[0]), "normal solver"),
        (
            fit(plain.clone().standard_errors(StandardErrors::Hc1), &[0]),
            "need the rows",
        ),
        (
            plain
                .fit_moments(&Moments::new(4).unwrap(), &[0], 1)
                .map(drop),
            "empty",
        ),
        (
            moments.merge(&Moments::new(3).unwrap()),
            "expected 4, found 3",
        ),
        (
            moments.push(&engine, uniform((2, 5), 1).view()),
            "expected 4, found 5",
        ),
        (
            moments.push(&engine, array![[1.0, 2.0, f64::NAN, 3.0]].view()),
            "[0, 2]",
        ),
        (Moments::new(usize::MAX).map(drop), "limit"),
    ];
    for (refusal, words) in refusals {
        let message = refusal.unwrap_err().to_string();
        assert!(message.contains(words), "{message}");
    }
    assert_eq!(moments.to_bytes(), before);
}

#[test]
fn a_stream_gives_the_bits_of_a_fit_in_memory() {
    let (x, y) = table(500, 4, 6);
    let x = x * array![1e-5, 1.0, 1e8, 1.0] + array![0.0, 1e7, 0.0, 0.3];
    let weights = Array1::from_shape_fn(500, |row| if row < 20 { 0.0 } else { row as f64 / 3.0 });
    let clusters = Array1::from_shape_fn(500, |row| (row * row % 31) as u64);
    let engine = engine().build().unwrap();
    for errors in [
        StandardErrors::Classical,
        StandardErrors::Clustered,
        StandardErrors::Hc3,
    ] {
        let rows = |from: usize, to: usize| {
            let rows = Rows::new(x.slice(s![from..to, ..]), y.slice(s![from..to]));
            match errors {
                StandardErrors::Clustered => rows
                    .weights(weights.slice(s![from..to]))
                    .clusters(clusters.slice(s![from..to])),
                _ => rows,
            }
        };
        let settings = LinearRegression::new().standard_errors(errors);
        let whole = settings.fit_rows(&engine, &rows(0, 500)).unwrap().remove(0);
        let cuts = [0, 10, 10, 333, 499, 500];
        let streamed = settings.fit_stream(&engine, |take| {
            cuts.windows(2)
                .try_for_each(|cut| take(rows(cut[0], cut[1])))
        });
        let streamed = streamed.unwrap().remove(0);
        if errors == StandardErrors::Hc3 {
            let errors =
                |model: &LinearModel| Array1::from(model.standard_errors().unwrap().to_vec());
            assert!(worst_error(&errors(&streamed), &errors(&whole)) < 1e-13);
        } else {
            assert_eq!(numbers(&streamed), numbers(&whole));
        }
    }
}

#[test]
fn a_stream_that_changes_is_refused_with_its_place() {
    let engine: Engine = lone().build().unwrap();
    type Change = fn(&mut Vec<Array2<f64>>);
    let changes: [(Change, usize); 4] = [
        (|batches| batches[1][(3, 0)] *= 0.5, 30),
        (|batches| batches[2] = uniform((30, 4), 1), 60),
        (|batches| batches.truncate(2), 60),
        (|batches| batches.push(uniform((5, 3), 1)), 90),
    ];
    for (change, place) in changes {
        let mut batches: Vec<_> = (0..3).map(|seed| uniform((30, 3), seed)).collect();
        let refused = LinearRegression::new().fit_stream(&engine, |take| {
            for batch in &batches {
                // Even a reader that drops the error gets no model.
                let _ = take(Rows::new(batch.slice(s![.., 1..]), batch.column(0)));
            }
            change(&mut batches);
            Ok::<_, Error>(())
        });
        assert!(matches!(refused, Err(Error::Changed { row, .. }) if row == place));
    }
}
