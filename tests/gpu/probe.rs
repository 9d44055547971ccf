//! Runs `apcc` on Mesa's software Vulkan under a layer, `probe.c`, that counts what it asks of the
//! device and injects faults.

use std::io::{Read, Seek};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitStatus, Stdio};
use std::sync::OnceLock;
use std::time::{Duration, Instant};

use ndarray::Array2;
use npyz::WriterBuilder;
use rand::prelude::*;
use serde_json::{Value, json};

/// The folder of the layer, which is built once.
fn layer() -> &'static Path {
    static FOLDER: OnceLock<PathBuf> = OnceLock::new();
    FOLDER.get_or_init(|| {
        let folder = Path::new(env!("CARGO_TARGET_TMPDIR")).join("probe");
        std::fs::create_dir_all(&folder).unwrap();
        let library = folder.join("probe.so");
        let flags = ["-O2", "-shared", "-fPIC", "-Wl,-z,nodelete", "tests/gpu/probe.c", "-o"];
        let built = Command::new("cc").args(flags).arg(&library).status().unwrap();
        assert!(built.success(), "the probe needs libvulkan-dev");
        let manifest = json!({"file_format_version": "1.1.0", "layer": {
            "name": "VK_LAYER_APCC_probe", "type": "GLOBAL", "library_path": library,
            "api_version": "1.3.239", "implementation_version": "1", "description": "probe",
            "functions": {"vkGetInstanceProcAddr": "probe_instance_proc", "vkGetDeviceProcAddr": "probe_device_proc"},
        }});
        std::fs::write(folder.join("probe.json"), manifest.to_string()).unwrap();
        folder
    })
}

/// Waits for the child to end. Past the limit it is killed, and there is no status.
fn wait_within(child: &mut Child, limit: Duration) -> Option<ExitStatus> {
    let began = Instant::now();
    while began.elapsed() < limit {
        if let Some(status) = child.try_wait().unwrap() {
            return Some(status);
        }
        std::thread::sleep(Duration::from_millis(10));
    }
    child.kill().unwrap();
    child.wait().unwrap();
    None
}

fn read_from_start(mut file: std::fs::File) -> String {
    let mut text = String::new();
    file.rewind().unwrap();
    file.read_to_string(&mut text).unwrap();
    text
}

/// A folder to run commands in, with a cache of its own.
pub struct Desk {
    folder: tempfile::TempDir,
    time_limit: Option<Duration>,
}

pub struct Run {
    pub succeeded: bool,
    /// What the command printed, or null.
    pub json: Value,
    pub remarks: String,
    /// What the probe printed, or null if no device was opened.
    pub counts: Value,
}

impl Desk {
    pub fn new() -> Self {
        Self {
            folder: tempfile::tempdir().unwrap(),
            time_limit: None,
        }
    }

    /// A desk on which a command that takes longer than this fails the test.
    pub fn with_time_limit(limit: Duration) -> Self {
        Self {
            time_limit: Some(limit),
            ..Self::new()
        }
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    /// Saves random numbers, and gives their bytes.
    pub fn save(&self, name: &str, shape: (usize, usize)) -> f64 {
        let mut rng = SmallRng::seed_from_u64(name.len() as u64);
        let values = Array2::from_shape_simple_fn(shape, || rng.random_range(-1.0..1.0f64));
        let file = std::io::BufWriter::new(std::fs::File::create(self.path(name)).unwrap());
        let options = npyz::WriteOptions::new()
            .default_dtype()
            .shape(&[shape.0 as u64, shape.1 as u64]);
        let mut writer = options.writer(file).begin_nd().unwrap();
        writer.extend(values.iter().copied()).unwrap();
        writer.finish().unwrap();
        (8 * values.len()) as f64
    }

    /// Runs `apcc` with the words of `line` and `--json`. Words such as `NAME=1` are its environment.
    pub fn run(&self, line: &str) -> Run {
        let (settings, words): (Vec<_>, Vec<_>) =
            line.split_whitespace().partition(|word| word.contains('='));
        let driver = format!(
            "/usr/share/vulkan/icd.d/lvp_icd.{}.json",
            std::env::consts::ARCH
        );
        // Unlike pipes, files can't fill up and stop the command while it is waited for.
        let stdout = tempfile::tempfile().unwrap();
        let stderr = tempfile::tempfile().unwrap();
        let mut child = Command::new(env!("CARGO_BIN_EXE_apcc"))
            .current_dir(&self.folder)
            .args(words)
            .arg("--json")
            .envs([
                ("WGPU_BACKEND", "vulkan"),
                ("VK_ICD_FILENAMES", &driver),
                ("VK_INSTANCE_LAYERS", "VK_LAYER_APCC_probe"),
            ])
            .env("VK_LAYER_PATH", layer())
            .env("XDG_CACHE_HOME", self.path("cache"))
            // Compiled shaders are worth keeping from run to run.
            .env("MESA_SHADER_CACHE_DIR", layer())
            .envs(
                settings
                    .iter()
                    .filter_map(|setting| setting.split_once('=')),
            )
            .stdin(Stdio::null())
            .stdout(stdout.try_clone().unwrap())
            .stderr(stderr.try_clone().unwrap())
            .spawn()
            .unwrap();
        let status = match self.time_limit {
            Some(limit) => wait_within(&mut child, limit),
            None => Some(child.wait().unwrap()),
        };
        let remarks = read_from_start(stderr);
        let status = status.unwrap_or_else(|| panic!("`{line}` passed its time limit: {remarks}"));
        assert!(
            !remarks.contains("panicked") && status.code().is_some(),
            "{remarks}"
        );
        let counts = remarks
            .lines()
            .find_map(|line| line.strip_prefix("vk-probe "));
        Run {
            succeeded: status.success(),
            json: serde_json::from_str(&read_from_start(stdout)).unwrap_or_default(),
            counts: counts.map_or(Value::Null, |counts| serde_json::from_str(counts).unwrap()),
            remarks,
        }
    }
}

impl Run {
    #[track_caller]
    pub fn get(&self, key: &str) -> &Value {
        assert!(
            self.succeeded && !self.json[key].is_null(),
            "{}",
            self.remarks
        );
        &self.json[key]
    }

    pub fn count(&self, name: &str) -> f64 {
        self.counts[name].as_f64().unwrap()
    }

    pub fn is_on_cpu(&self) -> bool {
        self.get("run")["device"]
            .as_str()
            .unwrap()
            .starts_with("cpu")
    }

    #[track_caller]
    pub fn assert_fails_with(&self, words: &str) {
        assert!(
            !self.succeeded && self.json.is_null() && self.remarks.contains(words),
            "{}",
            self.remarks
        );
    }
}
