//! Writes each WGSL file that it is given as Metal and as HLSL beside it, or panics.

use std::path::PathBuf;

use naga::back::{hlsl, msl};
use naga::valid::{Capabilities, ValidationFlags, Validator};

fn main() {
    for path in std::env::args_os().skip(1).map(PathBuf::from) {
        eprintln!("{}", path.display());
        let source = std::fs::read_to_string(&path).unwrap();
        let module = naga::front::wgsl::parse_str(&source).unwrap();
        let mut validator = Validator::new(ValidationFlags::all(), Capabilities::default());
        let info = validator.validate(&module).unwrap();

        // Old versions of both: macOS 10.14, and Direct3D 12 without DXC.
        let options = msl::Options {
            lang_version: (2, 1),
            ..Default::default()
        };
        let (metal, _) = msl::write_string(&module, &info, &options, &Default::default()).unwrap();
        std::fs::write(path.with_extension("metal"), metal).unwrap();

        let mut text = String::new();
        hlsl::Writer::new(&mut text, &Default::default(), &Default::default())
            .write(&module, &info, None)
            .unwrap();
        std::fs::write(path.with_extension("hlsl"), text).unwrap();
    }
}
