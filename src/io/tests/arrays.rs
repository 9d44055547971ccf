//! `.npy` files, both mapped and streamed.

use ndarray::{ArrayD, array};

use super::{Job, Problem, assert_fails, gzip, source};
use crate::io::error::Result;
use crate::io::format::npy;
use crate::io::table::array::{Array, typed};

pub fn file(version: u8, descr: &str, fortran: bool, shape: &str, data: &[u8]) -> Vec<u8> {
    let order = if fortran { "True" } else { "False" };
    let text = format!("{{'descr': {descr}, 'fortran_order': {order}, 'shape': {shape}, }}");
    let length_bytes = if version == 1 { 2 } else { 4 };
    let text = format!("{text:width$}\n", width = 183 - length_bytes);
    let length = &(text.len() as u32).to_le_bytes()[..length_bytes];
    [
        b"\x93NUMPY",
        &[version, 0][..],
        length,
        text.as_bytes(),
        data,
    ]
    .concat()
}

fn doubles(values: &[f64]) -> Vec<u8> {
    values.iter().flat_map(|it| it.to_le_bytes()).collect()
}

/// The outcomes of reading `bytes` from a file, a stream and gzip.
fn read_each_way(bytes: &[u8]) -> [Result<Array>; 3] {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, bytes).unwrap();
    let stream = |bytes: &[u8]| npy::read(source(bytes)?);
    [npy::open(file.path()), stream(bytes), stream(&gzip(bytes))]
}

fn widened(array: &Array) -> ArrayD<f64> {
    typed!(array, dense => dense.view().mapv(Into::into))
}

#[test]
fn every_type_order_and_version_gives_its_values() {
    macro_rules! case {
        ($code:literal, $values:expr) => {
            (
                $code,
                $values.map(|it| it.to_le_bytes().to_vec()),
                $values.map(|it| it as f64),
            )
        };
    }
    let halves = [0x3C00u16, 0xC100, 0x7BFF, 0, 0x3400, 0x4200].map(|it| it.to_le_bytes().to_vec());
    let cases = [
        (
            "b1",
            [0, 1, 1, 0, 0, 1].map(|it| vec![it]),
            [0.0, 1.0, 1.0, 0.0, 0.0, 1.0],
        ),
        ("f2", halves, [1.0, -2.5, 65504.0, 0.0, 0.25, 3.0]),
        case!("f4", [0.1f32, -2.0, 3e38, 4.0, 5.0, 6.0]),
        case!("f8", [0.1f64, -2.0, 3e300, 4.0, 5.0, 6.0]),
        case!("i1", [1, i8::MIN, i8::MAX, 4, 5, 6]),
        case!("i2", [1, i16::MIN, i16::MAX, 4, 5, 6]),
        case!("i4", [1, i32::MIN, i32::MAX, 4, 5, 6]),
        case!("i8", [1, i64::MIN, i64::MAX, 4, 5, 6]),
        case!("u1", [1, 2, u8::MAX, 4, 5, 6]),
        case!("u2", [1, 2, u16::MAX, 4, 5, 6]),
        case!("u4", [1, 2, u32::MAX, 4, 5, 6]),
        case!("u8", [1, 2, u64::MAX, 4, 5, 6]),
    ];
    for (code, mut items, [a, b, c, d, e, f]) in cases {
        for endian in ['<', '>'] {
            for (version, fortran) in [(1, false), (2, true), (3, false)] {
                let descr = format!("'{endian}{code}'");
                let expected = if fortran {
                    array![[a, c, e], [b, d, f]]
                } else {
                    array![[a, b, c], [d, e, f]]
                };
                for array in
                    read_each_way(&file(version, &descr, fortran, "(2, 3)", &items.concat()))
                {
                    let array = array.unwrap();
                    assert_eq!(widened(&array), expected.view().into_dyn(), "{descr}");
                    assert_eq!(matches!(array, Array::F32(_)), ["f2", "f4"].contains(&code));
                }
            }
            items.iter_mut().for_each(|item| item.reverse());
        }
    }
}

#[test]
fn values_at_an_odd_offset_are_read() {
    let mut bytes = file(1, "'<f8'", false, "(2,)", &doubles(&[1.5, 2.5]));
    bytes.remove(150);
    bytes[8] -= 1;
    for array in read_each_way(&bytes) {
        assert_eq!(widened(&array.unwrap()), array![1.5, 2.5].into_dyn());
    }
}

#[test]
fn false_headers_and_foreign_types_are_refused() {
    let data = doubles(&[0.0; 6]);
    let shaped = |shape| file(1, "'<f8'", false, shape, &data);
    let typed = |descr| file(1, descr, false, "(3,)", &data);
    let nested = format!("{}1{}", "(".repeat(5000), ",)".repeat(5000));
    for (bytes, words) in [
        (shaped("(7,)"), "truncated"),
        (shaped("(100000000000, 1000)"), "truncated"),
        (shaped("(4294967296, 4294967296)"), "more than any file"),
        (shaped("(5,)"), "holds more"),
        (shaped("(0, 3)"), "no values"),
        (shaped("(-2, 3)"), "damaged"),
        (shaped(&nested), "plain"),
        (shaped("(6,)")[..40].to_vec(), "truncated"),
        (b"\x93NUMPY".to_vec(), "truncated"),
        (b"\x93NUMPY\x02\0\xFF\xFF\xFF\xFF".to_vec(), "limit"),
        (file(4, "'<f8'", false, "(6,)", &data), "version 4.0"),
        (typed("'<c16'"), "<c16"),
        (typed("'<U4'"), "<U4"),
        (typed("'|O'"), "|O"),
        (typed("[('a', '<f8'), ('b', '<f8')]"), "plain"),
    ] {
        for outcome in read_each_way(&bytes) {
            assert_fails(outcome.map(|array| widened(&array)), &[words]);
        }
    }
    Job::default().refuses(shaped("(1, 2, 3)"), &["[1, 2, 3]"]);
}

#[test]
fn dropping_rows_of_a_mapped_array_leaves_its_file_alone() {
    let nan = f64::NAN;
    let job = Job::with(|job| job.selection.targets = vec!["x2".into()]);
    let by_rows = [1.0, 2.0, 3.0, nan, 5.0, 6.0, 7.0, 8.0, 9.0];
    let by_columns = [1.0, nan, 7.0, 2.0, 5.0, 8.0, 3.0, 6.0, 9.0];
    let expected = Problem::new(&["x1", "x3"], &[[1.0, 3.0, 2.0], [7.0, 9.0, 8.0]]).dropped(1);
    for (fortran, values) in [(false, by_rows), (true, by_columns)] {
        let bytes = file(1, "'<f8'", fortran, "(3, 3)", &doubles(&values));
        let path = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&path, &bytes).unwrap();
        let files = [path];
        assert_eq!(job.problem_of(&files).unwrap(), expected);
        assert_eq!(std::fs::read(&files[0]).unwrap(), bytes);
    }
    let infinite = doubles(&[1.0, 2.0, f64::INFINITY, 4.0]);
    job.refuses(
        file(1, "'<f8'", false, "(2, 2)", &infinite),
        &["row 2, column 1", "infinite"],
    );
}

#[test]
fn a_written_array_reads_back_in_another_reader() {
    let array = ndarray::Array::range(0.0f32, 24.0, 1.0).into_shape_with_order((2, 3, 4));
    let array = array.unwrap().reversed_axes().into_dyn();
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("out.npy");
    npy::write(&path, array.view()).unwrap();
    let read = npyz::NpyFile::new(std::fs::File::open(&path).unwrap()).unwrap();
    assert_eq!(read.shape(), [4, 3, 2]);
    assert!(array.iter().eq(&read.into_vec::<f32>().unwrap()));
    assert_eq!(
        npy::header('f', 8, &[usize::MAX; 3]).len(),
        npy::HEADER_BYTES
    );
}
