//! Reads and writes NumPy's `.npy` files.
//!
//! Such a file is a short header, which gives the type, the shape and the order of the axes,
//! followed by the raw values. A file of native floats is mapped into memory, and any other is
//! converted.

use std::io::{Read, Write};
use std::path::Path;

use half::f16;
use memmap2::{MmapMut, MmapOptions};
use ndarray::ArrayViewD;
use npyz::{DType, Endianness, NpyHeader, Order, TypeChar};
use rayon::prelude::*;

use crate::io::error::{Result, bail, ensure};
use crate::io::infer::cell::MissingRules;
use crate::io::options::ReadOptions;
use crate::io::source::Source;
use crate::io::source::origin::Origin;
use crate::io::table::Table;
use crate::io::table::array::{Array, Dense, Store, Value};
use crate::io::table::column::Column;
use crate::io::table::storage::{CellStore, Spool};
use crate::io::{atomic, limits, source};

/// The length of every header written: room for three axes of any size, and a multiple of 64.
pub const HEADER_BYTES: usize = 128;

/// The layout of an array's values in a file.
#[derive(Clone)]
pub struct ArrayHeader {
    kind: TypeChar,
    /// The size of one value, in bytes.
    pub size: usize,
    /// Whether the byte order is not this machine's.
    swapped: bool,
    pub shape: Vec<usize>,
    /// Whether the values are stored column by column (Fortran order).
    pub fortran: bool,
    /// Where the values start in the file.
    pub offset: u64,
    /// The size of all values together, in bytes.
    pub bytes: usize,
}

/// Reads the array at `path`, which must be a `.npy` file.
pub fn open(path: &Path) -> Result<Array> {
    source::read(path, |source| {
        ensure!(
            source.is_npy(),
            Format,
            "it is not a .npy file: use numpy.save"
        );
        read(source)
    })
}

/// Reads an array. Half and single floats come as `f32`, all else as `f64`.
pub fn read(mut source: Source) -> Result<Array> {
    let header = ArrayHeader::read(&mut source)?;
    read_values(source, header)
}

/// Reads the values of a file whose header has just been read.
pub fn read_values(source: Source, header: ArrayHeader) -> Result<Array> {
    let Some(file) = source.file else {
        // The buffer grows with what arrives, not with what the header claims.
        let mut bytes = Vec::new();
        let mut step = 1 << 20;
        let mut rest = source.reader.take(header.bytes as u64 + 1);
        while rest.by_ref().take(step as u64).read_to_end(&mut bytes)? == step {
            step = bytes.len().min(header.bytes + 2 - bytes.len());
            limits::check_memory("the array", step)?;
        }
        header.check_length(bytes.len() as u64)?;
        return header.convert(&bytes);
    };
    let length = file.metadata()?.len();
    header.check_length(length.saturating_sub(header.offset))?;
    let mut options = MmapOptions::new();
    options.offset(header.offset).len(header.bytes);
    // SAFETY: the mapping is private and within the file's length, and any bytes are valid floats.
    // As with every mapped file, no other process may shorten or rewrite it during the run.
    let mapped = unsafe { options.no_reserve_swap().map_copy(&file) }?;
    header.use_mapping(mapped)
}

impl ArrayHeader {
    /// Describes a table of native `f64` that is stored row by row from `offset` on.
    pub fn of_doubles(rows: usize, width: usize, offset: u64) -> Self {
        Self {
            kind: TypeChar::Float,
            size: size_of::<f64>(),
            swapped: false,
            shape: vec![rows, width],
            fortran: false,
            offset,
            bytes: rows * width * size_of::<f64>(),
        }
    }

    /// Whether the values are `f64` in this machine's byte order.
    pub fn is_doubles(&self) -> bool {
        (self.kind, self.size) == (TypeChar::Float, 8) && !self.swapped
    }

    /// Whether the values are floats of at most 32 bits, which are held as `f32`.
    pub fn is_single(&self) -> bool {
        self.kind == TypeChar::Float && self.size < 8
    }

    /// Returns the bytes that the values take in memory, after conversion.
    pub fn held_bytes(&self) -> usize {
        (self.bytes / self.size).saturating_mul(if self.is_single() { 4 } else { 8 })
    }

    /// Parses and checks the header, and leaves `source` at the first value.
    pub fn read(source: &mut Source) -> Result<Self> {
        // Six bytes of signature are followed by two of version, and then by the header's length.
        let (prefix, length) = match source.head[6..] {
            [1, 0, a, b, ..] => (10, usize::from(u16::from_le_bytes([a, b]))),
            [2 | 3, 0, a, b, c, d, ..] => (12, u32::from_le_bytes([a, b, c, d]) as usize),
            [major, minor, _, _, _, _, ..] => {
                bail!(
                    Format,
                    "it has .npy version {major}.{minor}, and only 1.0 to 3.0 are known"
                )
            }
            _ => bail!(Format, "it is truncated within its header"),
        };
        let limit = limits::MAX_NPY_HEADER_BYTES;
        ensure!(
            length <= limit,
            Limit,
            "its header claims {length} bytes, and the limit is {limit}"
        );
        let offset = prefix + length;
        let mut text = Vec::new();
        let mut start = source.reader.by_ref().take(offset as u64);
        let complete = start.read_to_end(&mut text)? == offset;
        ensure!(complete, Format, "it is truncated within its header");

        // A plain header opens two brackets, and the parser's time is exponential in their depth.
        const NOT_PLAIN_NUMBERS: &str =
            "its values are not plain numbers: save array.astype(float)";
        let brackets = text[prefix..].iter().filter(|byte| b"([{".contains(byte));
        ensure!(brackets.count() <= 3, Format, "{NOT_PLAIN_NUMBERS}");
        // Python 2 wrote a long integer as 6L.
        for at in prefix + 1..offset {
            if text[at] == b'L' && text[at - 1].is_ascii_digit() {
                text[at] = b' ';
            }
        }
        let Ok(parsed) = NpyHeader::from_reader(&text[..]) else {
            bail!(Format, "its header is damaged: save the array again");
        };
        let DType::Plain(dtype) = parsed.dtype() else {
            bail!(Format, "{NOT_PLAIN_NUMBERS}");
        };
        let size = match (dtype.type_char(), dtype.size_field()) {
            (TypeChar::Bool, size @ 1)
            | (TypeChar::Int | TypeChar::Uint, size @ (1 | 2 | 4 | 8))
            | (TypeChar::Float, size @ (2 | 4 | 8)) => size as usize,
            _ => bail!(
                Format,
                "its type {dtype} can't be read: save real numbers of at most 64 bits"
            ),
        };
        let shape = parsed.shape();
        ensure!(
            !shape.contains(&0),
            Format,
            "its shape {shape:?} holds no values"
        );
        let grow = |bytes: isize, &axis: &u64| bytes.checked_mul(axis.try_into().ok()?);
        let Some(bytes) = shape.iter().try_fold(size as isize, grow) else {
            bail!(
                Format,
                "its header claims a shape of {shape:?}, more than any file holds"
            );
        };
        Ok(Self {
            kind: dtype.type_char(),
            size,
            swapped: dtype.endianness() != Endianness::of_machine(),
            shape: shape.iter().map(|&axis| axis as usize).collect(),
            fortran: parsed.order() == Order::Fortran,
            offset: offset as u64,
            bytes: bytes as usize,
        })
    }

    /// Fails unless `found`, the number of bytes after the header, is just what the shape needs.
    pub fn check_length(&self, found: u64) -> Result<()> {
        let Self { shape, bytes, .. } = self;
        ensure!(
            found >= *bytes as u64,
            Format,
            "it is truncated: the shape {shape:?} needs {bytes} bytes, and it holds {found}"
        );
        ensure!(
            found == *bytes as u64,
            Format,
            "it holds more than the {bytes} bytes of its shape {shape:?}: save one array a file"
        );
        Ok(())
    }

    fn dense<T>(self, store: Store<T>) -> Dense<T> {
        Dense {
            store,
            shape: self.shape,
            fortran: self.fortran,
        }
    }

    /// Whether the file holds native, aligned floats.
    pub fn is_mappable(&self) -> bool {
        let is_float = self.kind == TypeChar::Float && self.size >= 4;
        is_float && !self.swapped && self.offset.is_multiple_of(self.size as u64)
    }

    /// Uses the file's own pages where they already hold native, aligned floats.
    fn use_mapping(self, mapped: MmapMut) -> Result<Array> {
        let native = self.is_mappable();
        match (self.kind, self.size) {
            (TypeChar::Float, 4) if native => Ok(Array::F32(self.dense(Store::Mapped(mapped)))),
            (TypeChar::Float, 8) if native => Ok(Array::F64(self.dense(Store::Mapped(mapped)))),
            _ => self.convert(&mapped),
        }
    }

    /// Converts the stored `bytes` to an array of floats.
    pub fn convert(self, bytes: &[u8]) -> Result<Array> {
        use Array::{F32, F64};
        use TypeChar::{Bool, Float, Int};

        Ok(match (self.kind, self.size) {
            (Float, 2) => F32(self.map(bytes, |raw| f16::from_ne_bytes(raw).to_f32())?),
            (Float, 4) => F32(self.map(bytes, f32::from_ne_bytes)?),
            (Float, _) => F64(self.map(bytes, f64::from_ne_bytes)?),
            (Bool, _) => F64(self.map(bytes, |[raw]| f64::from(raw != 0))?),
            (Int, 1) => F64(self.map(bytes, |raw| i8::from_ne_bytes(raw).into())?),
            (Int, 2) => F64(self.map(bytes, |raw| i16::from_ne_bytes(raw).into())?),
            (Int, 4) => F64(self.map(bytes, |raw| i32::from_ne_bytes(raw).into())?),
            (Int, _) => F64(self.map(bytes, |raw| i64::from_ne_bytes(raw) as f64)?),
            (_, 1) => F64(self.map(bytes, |[raw]| raw.into())?),
            (_, 2) => F64(self.map(bytes, |raw| u16::from_ne_bytes(raw).into())?),
            (_, 4) => F64(self.map(bytes, |raw| u32::from_ne_bytes(raw).into())?),
            (_, _) => F64(self.map(bytes, |raw| u64::from_ne_bytes(raw) as f64)?),
        })
    }

    /// Converts each item of `SIZE` bytes with `value`, after putting it in this machine's byte
    /// order.
    fn map<const SIZE: usize, T: Value>(
        self,
        bytes: &[u8],
        value: impl Fn([u8; SIZE]) -> T + Sync,
    ) -> Result<Dense<T>> {
        let (items, _) = bytes.as_chunks::<SIZE>();
        limits::check_memory("the array", items.len().saturating_mul(size_of::<T>()))?;
        let values = items.par_iter().with_min_len(1 << 14).map(|&(mut raw)| {
            if self.swapped {
                raw.reverse();
            }
            value(raw)
        });
        let values = values.collect();
        Ok(self.dense(Store::Owned(values)))
    }
}

/// Returns the header of a C-order array of up to three axes, in this machine's byte order.
///
/// `kind` is NumPy's letter for the type, and `size` is the bytes of one value.
pub fn header(kind: char, size: usize, shape: &[usize]) -> Vec<u8> {
    let order = Endianness::of_machine().to_str();
    let axes: String = shape.iter().map(|axis| format!("{axis},")).collect();
    let text = format!("{{'descr':'{order}{kind}{size}','fortran_order':False,'shape':({axes})}}");
    // The signature, the version and this length itself take 10 bytes.
    let length = HEADER_BYTES - 10;
    let text = format!("{text:width$}\n", width = length - 1);
    [b"\x93NUMPY\x01\0", &[length as u8, 0][..], text.as_bytes()].concat()
}

/// Writes an array of up to three axes to `path`, whole or not at all.
pub fn write<T: Value>(path: &Path, array: ArrayViewD<T>) -> Result<()> {
    atomic::write(path, |out: &mut dyn Write| {
        out.write_all(&header('f', size_of::<T>(), array.shape()))?;
        let standard = array.as_standard_layout();
        let values = standard.as_slice().expect("the layout is standard");
        out.write_all(bytemuck::cast_slice(values))
    })
}

/// Reads an array of one or two axes as a table of unnamed numeric columns. `spool` is the budget of
/// memory for its cells, with a temporary file for a stream that exceeds it.
pub fn read_table(
    origin: &Origin,
    source: Source,
    options: &ReadOptions,
    spool: &mut Spool,
) -> Result<Table> {
    let cells = CellStore::of_array(origin, source, spool)?;
    let (rows, width) = match *cells.shape() {
        [rows] => (rows, 1),
        [rows, width] => (rows, width),
        ref shape => bail!(
            Format,
            "its shape is {shape:?}, and a table has only rows and columns"
        ),
    };
    limits::check_columns(width)?;
    let mut columns = Column::all(&vec![String::new(); width]);
    columns.iter_mut().for_each(|column| column.numbers = rows);
    let mut table = Table::new(columns, cells, rows);
    table.parts[0].missing_numbers = MissingRules::new(options).missing_numbers;
    table.parts[0].is_array = true;
    Ok(table)
}
