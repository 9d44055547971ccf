//! Library items that exist so that the command and the Python package give the same answers.
//!
//! Both front ends take a function by its name, describe a job to plan, and list the devices. Each
//! of those is parsed, or turned into JSON, here and nowhere else.

pub(crate) mod devices;
pub(crate) mod function_name;
pub(crate) mod planning;

pub use planning::PlanRequest;
