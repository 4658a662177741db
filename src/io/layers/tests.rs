//! Discovery on the names that renderers use, and on any names at all.

use proptest::prelude::*;

use super::*;

/// Parts are parted by `|` and may start with `name:`. `a.[RGB]` is three channels. `@x` is a part's view, `+x` one of
/// its `multiView` and `#x` a Cryptomatte.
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
        let marked = |mark: char| channels.split(',').filter_map(move |word| Some(word.strip_prefix(mark)?.to_owned()));
        PartNames {
            name,
            channels: channels.split(',').filter(|word| !word.starts_with(['@', '+', '#'])).flat_map(expand).collect(),
            view: marked('@').next(),
            views: marked('+').collect(),
            cryptomattes: marked('#').collect(),
        }
    };
    Catalogue::new(&description.split('|').map(part).collect::<Vec<_>>())
}

fn family(description: &str) -> Result<Vec<String>, LayerError> {
    Ok(catalogue(description).family()?.unwrap_or_default().iter().map(|layer| layer.name.clone()).collect())
}

#[test]
fn each_renderers_picture_and_passes_are_found() {
    let cycles =
        "V.Combined.[RGBA],V.Denoising Albedo.[RGB],V.Denoising Normal.[XYZ],V.Depth.Z,V.Vector.[XYZW],V.DiffDir.[RGB]";
    let blender_5 = "V.Combined:V.Combined.[RGBA]|V.Denoising Albedo:V.Denoising Albedo.[RGB]|V.Vector:V.Vector.[XYZW]";
    let unreal =
        ["WorldDepth", "WorldNormal", "MotionVectors"].map(|pass| format!("FinalImageMovieRenderQueue_{pass}.[RGBA]"));
    let unreal = &format!("[RGBA],{}", unreal.join(","));
    let arnold = "[RGBA],denoise_albedo_noice.[RGB],N.[XYZ],N_noice.[XYZ],Z,Z_noice,variance.[RGB]";
    let traced = "FinalImage.[RGBA],FinalImageBaseColor.[RGBA],PathTracerNormal.[RGBA],FinalImageSceneDepth.[RGBA]";
    let v_ray = "[RGBA],VRayDiffuseFilter.[RGB],VRayBumpNormals.[XYZ],VRayZDepth";
    for (description, picture, has_alpha, passes) in [
        (cycles, "V.Combined", true, ["V.Denoising Albedo", "V.Denoising Normal", "V.Depth", "V.Vector"]),
        (blender_5, "V.Combined", true, ["V.Denoising Albedo", "", "", "V.Vector"]),
        ("[RGB],albedo.[RGB],sh_normal.[XYZ],depth.T", "", false, ["albedo", "sh_normal", "depth", ""]),
        ("[RGB],Albedo.[RGB],N.[XYZ],Ns.[XYZ],P.[XYZ],u,v", "", false, ["Albedo", "Ns", "", ""]),
        ("[RGBA],diffuse_albedo.[RGB],N.[XYZ],Z,specular.[RGB]", "", true, ["diffuse_albedo", "N", "Z", ""]),
        ("albedo:[RGB]|C:[RGBA]|N:[RGB]", "C", true, ["albedo", "N", "", ""]),
        ("Ci.[rgb],a,z", "Ci", true, ["", "", "Z", ""]),
        ("rgba.red,rgba.green,rgba.blue,rgba.alpha,depth.Z,other.[RGB]", "rgba", true, ["", "", "depth", ""]),
        ("[RGB],dd.y.T,nn.[XYZ]", "", false, ["", "nn", "dd.y", ""]),
        ("[RGB],dd.y", "", false, ["", "", "dd", ""]),
        ("[RGB],far.T", "", false, ["", "", "far", ""]),
        (unreal, "", true, ["", "FinalImageMovieRenderQueue_WorldNormal", "FinalImageMovieRenderQueue_WorldDepth", ""]),
        ("V.Combined.[RGB],V.Combined_1.[RGB],V.Combined_2.[RGB],V.Image.[RGB]", "V.Combined", false, [""; 4]),
        ("Ci.[rgb],a.Z,z.Z", "Ci", true, ["", "", "z", ""]),
        ("Ci:[rgb]|a:Z", "Ci", true, [""; 4]),
        ("[RGB],Albedo.[RGB],N[xyz],Ns[xyz],P[xyz],u,v", "", false, ["Albedo", "Ns", "", ""]),
        (arnold, "", true, ["denoise_albedo_noice", "N_noice", "Z_noice", ""]),
        (traced, "FinalImage", true, ["FinalImageBaseColor", "PathTracerNormal", "FinalImageSceneDepth", ""]),
        (v_ray, "", true, ["VRayDiffuseFilter", "VRayBumpNormals", "VRayZDepth", ""]),
        ("[RGBA],DiffuseFilter.[RGB],N.[RGB],Z.Z", "", true, ["DiffuseFilter", "N", "Z", ""]),
        ("Y", "", false, [""; 4]),
    ] {
        let catalogue = catalogue(description);
        let found = catalogue.picture(None, "--layers", None).unwrap();
        assert_eq!((found.name.as_str(), catalogue.alpha(found).is_some()), (picture, has_alpha), "{description}");
        let names = RenderPass::ALL.map(|pass| {
            catalogue.pass(pass, None, &[found]).unwrap().first().map(|found| found.0.clone()).unwrap_or_default()
        });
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
    let groups = ["c0", "c1", "c0.key", "c1.key", "c0.lamp1", "c0.lamp2"].map(|layer| format!("{layer}.[RGB]"));
    assert_eq!(family(&groups.join(",")).unwrap(), ["c0", "c1"]);
}

#[test]
fn two_families_are_listed_and_a_glob_settles_it() {
    let description = "left1.[RGB],left2.[RGB],right1.[RGB],right2.[RGB]";
    let (cause, remedy) = family(description).unwrap_err();
    assert!(cause.contains("'left*', 'right*'") && remedy.contains("--layers"));
    assert_eq!(catalogue(description).named("right*", "--layers").unwrap().len(), 2);
}

/// The candidates that `glob` names, and the channels of their `pass`.
fn read(description: &str, glob: &str, pass: RenderPass, named: Option<&str>) -> Result<String, LayerError> {
    let catalogue = catalogue(description);
    let candidates = catalogue.named(glob, "--layers")?;
    let copies = catalogue.pass(pass, named, &candidates)?;
    let names = candidates.iter().map(|layer| layer.name.clone());
    Ok(names.chain(copies.iter().map(|copy| catalogue.channel_name(copy.1[0]))).collect::<Vec<_>>().join(" "))
}

#[test]
fn a_pass_belongs_to_its_candidates_view_layer_and_view() {
    let layers = "FG.Combined.[RGB],FG.Depth.Z,BG.Combined.[RGB],BG.Denoising Depth.Z,Sky.Combined.[RGB],Fog.Depth.Z";
    let interleaved = "+l,+r,V.Combined.l.[RGB],V.Combined.r.[RGB],V.DiffDir.r.[RGB],V.Depth.l.Z,V.Depth.r.Z";
    let parts = "V.Combined-l:@l,V.Combined.[RGB]|V.Combined-r:@r,V.Combined.[RGB]|V.Depth-l:@l,V.Depth.Z|V.Depth-r:@r,V.Depth.Z";
    for (description, glob, expected) in [
        (layers, "FG.*", "FG.Combined FG.Depth.Z"),
        (layers, "Sky.*", "Sky.Combined"),
        (interleaved, "*.r", "V.Combined.r V.Depth.r.Z"),
        (parts, "*.r", "V.Combined.r V.Depth.r.Z"),
        (parts, "V.Combined-r.V.Combined", "V.Combined.r V.Depth.r.Z"),
        ("+l,+r,[RGB],Z,r.[RGB],r.Z", "r", "r r.Z"),
        ("+l,+r,[RGB],Z,r.[RGB]", "r", "r"),
        ("+l,+r,r.rgba.[rgb],r.depth.Z,l.rgba.[rgb],l.depth.Z", "l.*", "l.rgba l.depth.Z"),
        ("rgba_l:@l,[RGB]|rgba_r:@r,[RGB]|depth_l:@l,Z|depth_r:@r,Z", "*.r", "rgba_r depth_r.Z"),
        ("+l,+r,c0.[RGB],c1.[RGB],c0.r.[RGB],c1.r.[RGB],Z", "c*.l", "c0 c1 Z"),
        ("c0.[RGB],c1.[RGB],d2.[RGB],c0.depth.Z,c1.depth.Z,d2.depth.Z", "c?", "c0 c1 c0.depth.Z c1.depth.Z"),
        ("V.0.Combined.[RGB],V.1.Combined.[RGB],V.Depth.Z", "V.*", "V.0.Combined V.1.Combined V.Depth.Z"),
        ("[RGB],aovs.depth.[ABGR]", "", " aovs.depth.R"),
    ] {
        assert_eq!(read(description, glob, RenderPass::Depth, None).as_deref(), Ok(expected), "{description}");
    }
    let named = |description, glob, pass| read(description, glob, RenderPass::Depth, Some(pass));
    assert_eq!(named(layers, "FG.*", "*Depth").as_deref(), Ok("FG.Combined FG.Depth.Z"));
    assert_eq!(named(layers, "Sky.*", "Fog.*").as_deref(), Ok("Sky.Combined Fog.Depth.Z"));
    assert_eq!(named("[RGB],distance,Z", "", "distance").as_deref(), Ok(" distance"));
    assert_eq!(named("[RGB],data.[RGB]", "", "data.G").as_deref(), Ok(" data.G"));
    assert!(named(layers, "Sky.*", "*Depth").is_err() && named(interleaved, "*.r", "*.l").is_err());
}

#[test]
fn eyes_light_groups_and_mattes_are_never_candidates() {
    for description in [
        "+cam1,+cam2,V.Combined.cam1.[RGB],V.Combined.cam2.[RGB]",
        "eye1:@1,[RGB]|eye2:@2,[RGB]",
        "V.Combined.[RGB],V.Combined_1.[RGB],V.Combined_2.[RGB],V.AOV1.[RGB],V.AOV2.[RGB]",
        "[RGB],RGBA_key1.[RGB],RGBA_key2.[RGB],C_light1.[RGB],C_light2.[RGB]",
        "#Actors,[RGB],Actors00.[RGBA],Actors01.[RGBA],id1.[RGB],id2.[RGB],PuzzleMatte1.[RGB],PuzzleMatte2.[RGB]",
    ] {
        assert_eq!(family(description), Ok(vec![]), "{description}");
    }
    assert_eq!(family("+l,+r,c0.[RGB],c1.[RGB],c0.r.[RGB],c1.r.[RGB]").unwrap(), ["c0", "c1"]);
    assert_eq!(family("beauty.[RGB],beauty_0.[RGB],beauty_1.[RGB]").unwrap(), ["beauty_0", "beauty_1"]);
    for (description, glob, word) in [
        ("+l,+r,c0.[RGB],c0.r.[RGB]", "c*", "views"),
        ("V.Combined.[RGB],V.Combined_a.[RGB],V.Combined_b.[RGB]", "*_?", "--follow"),
        ("[RGB],Crypto00.[RGB],Crypto01.[RGB]", "Crypto*", "IDs"),
    ] {
        let (cause, remedy) = catalogue(description).named(glob, "--layers").unwrap_err();
        assert!((cause + &remedy).contains(word), "{description}");
    }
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
    fn whatever_is_found_among_any_names_is_a_colour(description in "([aé0-2.|:,*@+#y]|\\[RGB\\],|\\.Y,|Z,|albedo|N\\.){0,24}") {
        let catalogue = catalogue(&description);
        let layers = catalogue.family().ok().flatten().into_iter().flatten().chain(catalogue.picture(None, "", None)).chain(catalogue.named("*", "").unwrap_or_default());
        prop_assert!(layers.into_iter().all(|layer| layer.colour().is_some()));
        for (pass, channels) in RenderPass::ALL.into_iter().zip([3, 3, 1, 4]) {
            prop_assert!(catalogue.pass(pass, None, &catalogue.layers.iter().take(1).collect::<Vec<_>>()).unwrap().iter().all(|found| found.1.len() == channels));
        }
    }
}
