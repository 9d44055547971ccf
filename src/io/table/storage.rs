//! Where a table's cells are: in memory while they are few, and else on disk.
//!
//! Text and Parquet are parsed once, and their cells go to a *spool*: a budget of memory and, past
//! that, a temporary file with no name. A large `.npy` file is read where it is. Either way any rows
//! can be fetched, and a pass over a table takes the memory of one batch.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::ops::{Deref, Range};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use ndarray::{ArrayView2, ArrayViewMut2, Axis, s};

use super::array::{Array, Dense, Value, typed};
use crate::io::error::Result;
use crate::io::format::npy;
use crate::io::format::npy::ArrayHeader;
use crate::io::source::Source;
use crate::io::source::origin::{FileStamp, Origin, temp_file_error};

/// A temporary file that several threads seek in and read.
type SpoolFile = Arc<Mutex<File>>;

fn lock(file: &Mutex<File>) -> MutexGuard<'_, File> {
    file.lock().unwrap_or_else(PoisonError::into_inner)
}

/// The stored cells of one file.
pub enum CellStore {
    /// An array in memory.
    Memory(Array),
    /// A small `.npy` file, whose own pages may hold the array. The stamp tells whether the file has
    /// changed.
    Mapped(FileStamp, Array),
    /// An array at the header's offset in the spool.
    Spooled(SpoolFile, ArrayHeader),
    /// A large `.npy` file, from which rows are read when they are needed.
    InPlace(FileStamp, ArrayHeader),
}

/// The space that all the files of one table share: a budget of memory, and then a temporary file.
#[derive(Clone)]
pub struct Spool {
    /// The bytes of cells that may still be held in memory.
    memory: usize,
    /// The temporary file, which is made when it is first needed.
    file: Option<SpoolFile>,
    /// The number of bytes of the file that are in use.
    length: u64,
}

impl Spool {
    pub fn new(memory: usize) -> Self {
        Self {
            memory,
            file: None,
            length: 0,
        }
    }

    /// Writes `bytes` at the end of the temporary file, and returns that file.
    fn append(&mut self, bytes: &[u8]) -> io::Result<SpoolFile> {
        let file = match &self.file {
            Some(file) => file.clone(),
            None => Arc::new(Mutex::new(tempfile::tempfile().map_err(temp_file_error)?)),
        };
        lock(&file).seek(SeekFrom::Start(self.length))?;
        lock(&file).write_all(bytes).map_err(temp_file_error)?;
        self.length += bytes.len() as u64;
        Ok(self.file.insert(file).clone())
    }
}

/// Stores cells that arrive row by row. They move to the spool's file once they outgrow its memory.
pub struct RowWriter<'a> {
    spool: &'a mut Spool,
    held: Vec<f64>,
    /// The spool's file and where the cells start in it, once they have outgrown memory.
    spilled: Option<(SpoolFile, u64)>,
}

impl<'a> RowWriter<'a> {
    pub fn new(spool: &'a mut Spool) -> Self {
        Self {
            spool,
            held: Vec::new(),
            spilled: None,
        }
    }

    pub fn extend(&mut self, cells: &[f64]) -> Result<()> {
        if self.spilled.is_none() {
            if size_of_val(cells) + size_of_val(&*self.held) <= self.spool.memory {
                self.held.extend(cells);
                return Ok(());
            }
            let start = self.spool.length;
            let held = std::mem::take(&mut self.held);
            self.spilled = Some((self.spool.append(bytemuck::cast_slice(&held))?, start));
        }
        self.spool.append(bytemuck::cast_slice(cells))?;
        Ok(())
    }

    pub fn finish(self, rows: usize, width: usize) -> CellStore {
        self.spool.memory -= size_of_val(&*self.held);
        match self.spilled {
            Some((file, start)) => {
                CellStore::Spooled(file, ArrayHeader::of_doubles(rows, width, start))
            }
            None => CellStore::Memory(Array::F64(Dense::from_rows(self.held, width))),
        }
    }
}

/// Stores cells that arrive column by column, from several threads.
#[cfg(feature = "parquet")]
pub struct ColumnWriter {
    held: Mutex<Vec<f64>>,
    file: Option<SpoolFile>,
    header: ArrayHeader,
}

#[cfg(feature = "parquet")]
impl ColumnWriter {
    pub fn new(spool: &mut Spool, rows: usize, width: usize) -> Result<Self> {
        let mut header = ArrayHeader::of_doubles(rows, width, spool.length);
        header.fortran = true;
        let mut held = Vec::new();
        let mut file = None;
        if let Some(left) = spool.memory.checked_sub(header.bytes) {
            spool.memory = left;
            held = vec![0.0; rows * width];
        } else {
            let shared = file.insert(spool.append(&[])?);
            spool.length = spool.length.saturating_add(header.bytes as u64);
            lock(shared)
                .set_len(spool.length)
                .map_err(temp_file_error)?;
        }
        Ok(Self {
            held: Mutex::new(held),
            file,
            header,
        })
    }

    /// Stores the `cells` of one column, from `first_row` down.
    pub fn write(&self, column: usize, first_row: usize, cells: &[f64]) -> Result<()> {
        let start = column * self.header.shape[0] + first_row;
        let Some(file) = &self.file else {
            let mut held = self.held.lock().unwrap_or_else(PoisonError::into_inner);
            held[start..][..cells.len()].copy_from_slice(cells);
            return Ok(());
        };
        let mut file = lock(file);
        file.seek(SeekFrom::Start(self.header.offset + 8 * start as u64))?;
        Ok(file
            .write_all(bytemuck::cast_slice(cells))
            .map_err(temp_file_error)?)
    }

    pub fn finish(self) -> CellStore {
        match self.file {
            Some(file) => CellStore::Spooled(file, self.header),
            None => CellStore::Memory(Array::F64(Dense {
                store: super::array::Store::Owned(
                    self.held
                        .into_inner()
                        .unwrap_or_else(PoisonError::into_inner),
                ),
                shape: self.header.shape,
                fortran: true,
            })),
        }
    }
}

/// All the cells of a file as one array, which is either borrowed or newly mapped.
pub enum WholeArray<'a> {
    Held(&'a Array),
    Mapped(Array),
}

impl Deref for WholeArray<'_> {
    type Target = Array;

    fn deref(&self) -> &Array {
        match self {
            Self::Held(array) => array,
            Self::Mapped(array) => array,
        }
    }
}

impl CellStore {
    /// Returns all cells as one array, if they are in memory or in a `.npy` file of at most `bytes`
    /// that can be mapped.
    pub fn whole(&self, bytes: usize) -> Result<Option<WholeArray<'_>>> {
        Ok(match self {
            Self::Memory(array) | Self::Mapped(_, array) => Some(WholeArray::Held(array)),
            Self::InPlace(stamp, header) if header.is_mappable() && header.bytes <= bytes => {
                let file = stamp.open()?;
                Some(WholeArray::Mapped(npy::read(Source::new(
                    file.try_clone()?,
                    Some(file),
                )?)?))
            }
            _ => None,
        })
    }

    /// Fails if the cells are read from a file that has changed.
    pub fn check(&self) -> Result<()> {
        match self {
            Self::InPlace(stamp, _) | Self::Mapped(stamp, _) => stamp.check(),
            _ => Ok(()),
        }
    }

    /// Stores the values of the `.npy` file that `source` reads from `origin`. They stay in memory
    /// if they fit. Otherwise a regular file is left in place, and a stream is copied to the spool.
    pub fn of_array(origin: &Origin, mut source: Source, spool: &mut Spool) -> Result<Self> {
        let mut header = ArrayHeader::read(&mut source)?;
        if let Some(left) = spool.memory.checked_sub(header.held_bytes()) {
            spool.memory = left;
            let array = npy::read_values(source, header)?;
            return Ok(match origin {
                Origin::File(stamp) => Self::Mapped(stamp.clone(), array),
                Origin::Pipe(_) => Self::Memory(array),
            });
        }
        if let (Origin::File(stamp), Some(file)) = (origin, &source.file) {
            header.check_length(file.metadata()?.len().saturating_sub(header.offset))?;
            return Ok(Self::InPlace(stamp.clone(), header));
        }
        header.offset = spool.length;
        // One byte more than the header claims is enough to show that it is false.
        let mut rest = source.reader.take(header.bytes as u64 + 1);
        let mut bytes = Vec::new();
        loop {
            bytes.clear();
            rest.by_ref().take(1 << 20).read_to_end(&mut bytes)?;
            let file = spool.append(&bytes)?;
            if bytes.is_empty() {
                header.check_length(spool.length - header.offset)?;
                return Ok(Self::Spooled(file, header));
            }
        }
    }

    pub fn shape(&self) -> &[usize] {
        match self {
            Self::Memory(array) | Self::Mapped(_, array) => array.shape(),
            Self::Spooled(_, header) | Self::InPlace(_, header) => &header.shape,
        }
    }

    /// Whether the file had floats of at most 32 bits.
    pub fn is_single(&self) -> bool {
        match self {
            Self::Memory(array) | Self::Mapped(_, array) => matches!(array, Array::F32(_)),
            Self::Spooled(_, header) | Self::InPlace(_, header) => header.is_single(),
        }
    }

    /// Copies these rows into `out`, which has their shape.
    pub fn read(&self, rows: Range<usize>, out: ArrayViewMut2<f64>) -> Result<()> {
        match self {
            Self::Memory(array) | Self::Mapped(_, array) => {
                self.check()?;
                typed!(array, dense => widen(dense.matrix().slice(s![rows, ..]), out));
                Ok(())
            }
            Self::Spooled(file, header) => read_rows(file, header, rows, out),
            Self::InPlace(stamp, header) => {
                let outcome = read_rows(&Mutex::new(stamp.open()?), header, rows, out);
                stamp.check().and(outcome)
            }
        }
    }
}

/// Copies values into `to` as `f64`.
fn widen<T: Value>(from: ArrayView2<T>, mut to: ArrayViewMut2<f64>) {
    // When `from` is stored by columns, a band of rows keeps the cache lines of both in the cache.
    const BAND_ROWS: usize = 32;
    let band = if from.is_standard_layout() {
        from.nrows().max(1)
    } else {
        BAND_ROWS
    };
    for (from, mut to) in from
        .axis_chunks_iter(Axis(0), band)
        .zip(to.axis_chunks_iter_mut(Axis(0), band))
    {
        to.zip_mut_with(&from, |to, &from| *to = from.into());
    }
}

/// Reads these rows of the array that `header` describes from `file`, into `out`.
fn read_rows(
    file: &Mutex<File>,
    header: &ArrayHeader,
    rows: Range<usize>,
    mut out: ArrayViewMut2<f64>,
) -> Result<()> {
    let size = header.size;
    let width = out.ncols();
    let fetch = |first_value: usize, bytes: &mut [u8]| {
        let mut file = lock(file);
        file.seek(SeekFrom::Start(header.offset + (first_value * size) as u64))?;
        file.read_exact(bytes)
    };
    if let Some(cells) = out
        .as_slice_mut()
        .filter(|_| header.is_doubles() && !header.fortran)
    {
        return Ok(fetch(rows.start * width, bytemuck::cast_slice_mut(cells))?);
    }
    // The buffer is of floats, so that native ones need no second copy to be aligned.
    let mut buffer = vec![0.0_f64; (rows.len() * width * size).div_ceil(8)];
    let bytes = &mut bytemuck::cast_slice_mut(&mut buffer)[..rows.len() * width * size];
    if header.fortran {
        for (column, bytes) in bytes.chunks_mut(rows.len() * size).enumerate() {
            fetch(column * header.shape[0] + rows.start, bytes)?;
        }
    } else {
        fetch(rows.start * width, bytes)?;
    }
    if header.is_doubles() {
        let by_columns = ArrayView2::from_shape((width, rows.len()), &buffer);
        let by_rows = ArrayView2::from_shape((rows.len(), width), &buffer);
        let cells = if header.fortran {
            by_columns.map(ArrayView2::reversed_axes)
        } else {
            by_rows
        };
        widen(cells.expect("it has that length"), out);
        return Ok(());
    }
    let mut part = header.clone();
    part.shape = vec![rows.len(), width];
    typed!(part.convert(bytes)?, dense => widen(dense.matrix(), out));
    Ok(())
}
