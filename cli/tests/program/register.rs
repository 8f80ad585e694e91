//! The fitted register, in each output.

use crate::campaign::night;
use crate::support::number;

#[test]
fn frames_pools_and_groups_give_the_simulated_register() {
    let folder = night(&["--stage-charge 0.3 --card V=1"; 2]);
    for call in ["estimate night/1.fits", "estimate night --combine", "estimate night --group-by V"]
    {
        let register = &folder.result(call)["register"];
        for (name, truth) in
            [("first_stage_charge", 0.8), ("stage_charge", 0.3), ("transfer_loss", 0.0)]
        {
            let [value, error] =
                ["value", "standard_error"].map(|key| number(&register[name][key]));
            assert!((value - truth).abs() < 4.0 * error && error < 0.03, "{call}: {register}");
        }
        assert!(folder.run(call).stdout.contains("first stage"), "{call}");
    }
    let member = &folder.result("estimate night --combine")["each_frame"][0];
    assert_eq!(member["register"], folder.result("estimate night/1.fits")["register"]);
}

#[test]
fn two_amplifiers_give_none() {
    let folder = night(&["--card V=1"]);
    for flags in ["", "--combine", "--group-by V"] {
        let call =
            format!("estimate night --exclude 3,4 {flags} --csv t.csv --report r.html --force");
        assert!(folder.result(&call).get("register").unwrap().is_null());
        assert!(folder.table("t.csv")[0].get("transfer_loss_error").unwrap().is_null());
        assert!(!folder.run(&call).stdout.contains("first stage"));
    }
}
