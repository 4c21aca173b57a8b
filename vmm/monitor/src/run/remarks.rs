//! What the user should know about a run that its status does not say.

use pagelab_abi::host::ExitReport;
use pagelab_messages::status;

use crate::{End, machine::VmHandle};

pub(super) fn after(vm: &VmHandle, end: &End, report: Option<&ExitReport>) -> Vec<String> {
    let (config, mut remarks) = (vm.config(), Vec::new());
    if report.is_none() && config.shares.iter().any(|share| share.writable) {
        remarks.push(
            "the kernel did not end in good order: unsynced changes to shares are lost".into(),
        );
    }
    let wanted = config.options.fail_alloc;
    if let Some(made) = report.map(|report| report.acquiring_calls)
        && made < wanted
    {
        remarks.push(format!(
            "--fail-alloc {wanted} never fired: the program's memory-acquiring calls numbered {made}"
        ));
    }
    // This is how the dynamic loader gives up.
    if *end == End::Exited(status::NOT_FOUND) {
        remarks.extend_from_slice(&vm.0.library_advice);
    }
    remarks
}
