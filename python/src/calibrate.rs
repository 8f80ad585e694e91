//! A calibration's passes, whose tasks Python runs where it likes.

use masccd_cov::Frame;
use masccd_cov::calibrate::{self, Calibration, Calibrator, Task};
use masccd_cov::frame::Arranged;
use pyo3::prelude::*;
use serde_json::{from_str, to_string};

use crate::failure::Result;
use crate::frames::Input;
use crate::pixels::Pixels;
use crate::settings::Call;
use crate::work;

#[pyclass(module = "masccd_cov._core")]
pub struct Passes(calibrate::Passes);

#[pymethods]
impl Passes {
    #[staticmethod]
    fn start(given: &str, call: &str, names: Vec<String>) -> Result<Self> {
        let rows = from_str::<Call>(call)?.rows()?;
        let calibrator = Calibrator::new().given(&from_str(given)?).rows(rows).names(&names);
        Ok(Self(calibrator.start(names.len())?))
    }

    /// Each as JSON, after the frames that it reads.
    fn tasks(&self) -> Result<Vec<(Vec<usize>, String)>> {
        self.0.tasks().iter().map(|task| Ok((task.frames().to_vec(), to_string(task)?))).collect()
    }

    fn learn(&mut self, py: Python<'_>, evidence: &Evidence, left_out: Vec<usize>) -> Result<()> {
        left_out.into_iter().for_each(|frame| self.0.leave_out(frame));
        work::run(py, Some(1), || Ok(self.0.learn(&evidence.0)?))
    }

    fn calibration(&self) -> Result<String> {
        Ok(to_string(&self.0.calibration()?)?)
    }
}

/// It pickles as its text.
#[pyclass(frozen, module = "masccd_cov._core")]
pub struct Evidence(calibrate::Evidence);

#[pymethods]
impl Evidence {
    #[new]
    #[pyo3(signature = (text=None))]
    fn new(text: Option<&str>) -> Result<Self> {
        Ok(Self(text.map(calibrate::Evidence::from_text).transpose()?.unwrap_or_default()))
    }

    fn __getnewargs__(&self) -> (String,) {
        (self.0.to_text(),)
    }

    #[staticmethod]
    fn measure(py: Python<'_>, frames: Vec<Input<'_>>, call: &str, task: &str) -> Result<Self> {
        run(py, &frames, call, task, |task, opened| {
            Ok(Self(task.measure(&opened.into_iter().collect::<masccd_cov::Result<Vec<_>>>()?)?))
        })
    }

    /// After `measure` has failed, the place among these frames of the one that is at fault.
    #[staticmethod]
    fn at_fault(py: Python<'_>, frames: Vec<Input<'_>>, call: &str, task: &str) -> Result<usize> {
        run(py, &frames, call, task, |task, opened| {
            let unopened = opened.iter().position(|frame| frame.is_err());
            Ok(unopened
                .unwrap_or_else(|| task.at_fault(&Vec::from_iter(opened.into_iter().flatten()))))
        })
    }

    fn merge(&self, other: &Self) -> Result<Self> {
        let mut both = self.0.clone();
        both.merge(&other.0)?;
        Ok(Self(both))
    }
}

type Opened<'a> = masccd_cov::Result<Box<dyn Frame + 'a>>;

/// Does `work` with a task and its frames.
fn run<T: Send>(
    py: Python<'_>,
    frames: &[Input<'_>],
    call: &str,
    task: &str,
    work: impl FnOnce(&Task, Vec<Opened<'_>>) -> Result<T> + Send,
) -> Result<T> {
    let (call, task): (Call, Task) = (from_str(call)?, from_str(task)?);
    let inputs = frames.iter().map(|(files, images, _)| Ok((files, Pixels::new(images, &[])?)));
    let inputs = inputs.collect::<Result<Vec<_>>>()?;
    work::run(py, call.threads, || {
        let mut opened: Vec<Opened<'_>> = Vec::new();
        for (files, pixels) in &inputs {
            opened.push(match files.is_empty() {
                true => {
                    Arranged::new(pixels, &call.arrangement()).map(|frame| Box::new(frame) as _)
                }
                false => call
                    .reading()
                    .arrangement(call.arrangement())
                    .open_all(*files)
                    .map(|frame| Box::new(frame) as _),
            });
        }
        work(&task, opened)
    })
}

/// What a calibration knows. If it must be `whole`, an open setting is an error.
#[pyfunction]
pub fn calibrated_settings(calibration: &str, whole: bool) -> Result<String> {
    let calibration: Calibration = from_str(calibration)?;
    if whole {
        calibration.sensor()?;
    }
    Ok(to_string(&calibration.settings())?)
}

#[pyfunction]
pub fn widen(calibration: &str, estimate: &str) -> Result<String> {
    Ok(to_string(&from_str::<Calibration>(calibration)?.widen(from_str(estimate)?))?)
}
