//! Discovery on the names that renderers use, and on any names at all.

use proptest::prelude::*;

use super::*;

/// Parts are parted by `|` and may start with `name:`. `a.[RGB]` is three channels.
fn catalogue(description: &str) -> Catalogue {
    let part = |text: &str| {
        let (name, channels) =
            text.split_once(':').map_or((None, text), |(name, channels)| (Some(name.to_owned()), channels));
        let expand = |word: &str| match word.split_once('[') {
            Some((prefix, letters)) => {
                letters.trim_end_matches(']').chars().map(|letter| format!("{prefix}{letter}")).collect()
            }
            None => vec![word.to_owned()],
        };
        PartNames { name, channels: channels.split(',').flat_map(expand).collect() }
    };
    Catalogue::new(&description.split('|').map(part).collect::<Vec<_>>())
}

fn family(description: &str) -> Result<Vec<String>, Complaint> {
    Ok(catalogue(description).family()?.unwrap_or_default().iter().map(|layer| layer.name.clone()).collect())
}

#[test]
fn each_renderers_picture_and_passes_are_found() {
    let cycles =
        "V.Combined.[RGBA],V.Denoising Albedo.[RGB],V.Denoising Normal.[XYZ],V.Depth.Z,V.Vector.[XYZW],V.DiffDir.[RGB]";
    let blender_5 = "V.Combined:V.Combined.[RGBA]|V.Denoising Albedo:V.Denoising Albedo.[RGB]|V.Vector:V.Vector.[XYZW]";
    for (description, picture, has_alpha, passes) in [
        (cycles, "V.Combined", true, ["V.Denoising Albedo", "V.Denoising Normal", "V.Depth", "V.Vector"]),
        (blender_5, "V.Combined", true, ["V.Denoising Albedo", "", "", "V.Vector"]),
        ("[RGB],albedo.[RGB],sh_normal.[XYZ],depth.T", "", false, ["albedo", "sh_normal", "depth", ""]),
        ("[RGB],Albedo.[RGB],N.[XYZ],Ns.[XYZ],P.[XYZ],u,v", "", false, ["Albedo", "Ns", "", ""]),
        ("[RGBA],diffuse_albedo.[RGB],N.[XYZ],Z,specular.[RGB]", "", true, ["diffuse_albedo", "N", "Z", ""]),
        ("albedo:[RGB]|C:[RGBA]|N:[RGB]", "C", true, ["albedo", "N", "", ""]),
        ("Ci.[rgb],a,z", "Ci", true, ["", "", "Z", ""]),
        ("rgba.red,rgba.green,rgba.blue,rgba.alpha,depth.Z,other.[RGB]", "rgba", true, ["", "", "depth", ""]),
        ("Y", "", false, [""; 4]),
    ] {
        let catalogue = catalogue(description);
        let found = catalogue.picture(None, "--layers").unwrap();
        assert_eq!((found.name.as_str(), catalogue.alpha(found).is_some()), (picture, has_alpha), "{description}");
        let names = RenderPass::ALL
            .map(|pass| catalogue.pass(pass, None).unwrap().first().map(|found| found.0.clone()).unwrap_or_default());
        assert_eq!(names, passes, "{description}");
    }
}

#[test]
fn numbered_layers_that_are_not_candidates_are_passed_over() {
    let extras = "V.CryptoObject00.[RGBA],V.CryptoObject01.[RGBA],albedo1.[RGB],albedo2.[RGB],P1.[XYZ],P2.[XYZ]";
    assert_eq!(family(&format!("s10.[RGB],s2.[RGB],{extras}")).unwrap(), ["s2", "s10"]);
    assert!(family(&format!("V.Combined.[RGB],{extras}")).unwrap().is_empty());
    assert_eq!(
        family("V1.Combined.[RGB],V2.Combined.[RGB],V1.Emit.[RGB],V2.Emit.[RGB]").unwrap(),
        ["V1.Combined", "V2.Combined"]
    );
    assert_eq!(family("s1:rgba.[rgb]|s0:rgba.[rgb]").unwrap(), ["s0.rgba", "s1.rgba"]);
}

#[test]
fn two_families_are_listed_and_a_glob_settles_it() {
    let description = "left1.[RGB],left2.[RGB],right1.[RGB],right2.[RGB]";
    let (cause, remedy) = family(description).unwrap_err();
    assert!(cause.contains("'left*', 'right*'") && remedy.contains("--layers"));
    assert_eq!(catalogue(description).named("right*", "--layers").unwrap().len(), 2);
}

proptest! {
    #![proptest_config(crate::seeded(256))]

    #[test]
    fn a_family_comes_out_in_numeric_order_whatever_the_files_order(
        stem in "(cand|seed_|候補|V\\.)", numbers in prop::collection::hash_set(0..500_u32, 2..20),
    ) {
        let mut numbers: Vec<u32> = numbers.into_iter().collect();
        numbers.sort_by_key(|&number| crate::random::scramble(number.into()));
        let description: Vec<String> = numbers.iter().map(|number| format!("{stem}{number}.[BGR]")).collect();
        numbers.sort_unstable();
        prop_assert_eq!(family(&description.join(",")).unwrap(), numbers.iter().map(|number| format!("{stem}{number}")).collect::<Vec<_>>());
    }

    #[test]
    fn whatever_is_found_among_any_names_is_a_colour(description in "([aé0-2.|:,*]|\\[RGB\\],|\\.Y,|Z,|albedo|N\\.){0,24}") {
        let catalogue = catalogue(&description);
        let layers = catalogue.family().ok().flatten().into_iter().flatten().chain(catalogue.picture(None, "")).chain(catalogue.named("*", "").unwrap_or_default());
        prop_assert!(layers.into_iter().all(|layer| layer.colour().is_some()));
        for (pass, channels) in RenderPass::ALL.into_iter().zip([3, 3, 1, 4]) {
            prop_assert!(catalogue.pass(pass, None).unwrap().iter().all(|found| found.1.len() == channels));
        }
    }
}
