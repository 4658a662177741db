#!/usr/bin/env bash
# check.sh BLUEPICK: bluepick's files open in the OpenEXR and OpenImageIO tools, and theirs in bluepick.
set -euo pipefail
bluepick=$(realpath "$1")
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"

"$bluepick" render gallery --size 70x45 --frames 1 --candidates 3 -q -o c.exr
"$bluepick" optimize c.exr --keep 'albedo' --index-map i.exr --write-guide g.exr -q -o o.exr
"$bluepick" tile --size 8x8x8 --dims 5 --steps 5 -q -o t.exr
for codec in zips piz pxr24 dwaa none; do
    "$bluepick" optimize c.exr --keep 'albedo' --compression $codec -q -o "as $codec.exr" >/dev/null
    exrheader "as $codec.exr" >/dev/null
    oiiotool o.exr --ch R,G,B "as $codec.exr" --ch R,G,B --fail 0.05 --failpercent 1 --warn 9 --diff
done
for file in c o i g t; do
    exrheader $file.exr >/dev/null
    exrmaketiled $file.exr tiled.exr
    oiiotool $file.exr tiled.exr --diff
done

oiiotool o.exr --ch R,G,B -o expected.exr
for codec in none rle zips piz pxr24; do
    oiiotool c.exr --tile 32 16 --compression $codec -o $codec.exr
    "$bluepick" optimize $codec.exr --force -q -o again.exr >/dev/null
    oiiotool expected.exr again.exr --fail 0 --diff
done
for codec in dwaa dwab b44; do
    oiiotool c.exr --compression $codec -o $codec.exr
    "$bluepick" inspect $codec.exr --verify 2>&1 | grep lossy
done

# Each compression that cannot be decoded is named, and the conversion in the message works.
for codec in HTJ2K256 HTJ2K32 LJ2K ZSTD; do
    python - $codec <<'END'
import sys, OpenEXR
file = OpenEXR.File("c.exr", separate_channels=True)
file.header()["compression"] = getattr(OpenEXR, sys.argv[1] + "_COMPRESSION")
file.write("it's new.exr")
END
    message=$("$bluepick" inspect "it's new.exr" 2>&1 || true)
    grep "compression, $codec" <<<"$message"
    rm -f converted.exr
    eval "${message##*convert each: }"
    "$bluepick" inspect converted.exr --verify >/dev/null
done
