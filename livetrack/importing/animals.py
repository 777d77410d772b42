"""The fish table of an export."""

from collections import defaultdict

import polars as pl

from livetrack.formats.frames import respelled
from livetrack.formats.tag_codes import Register, tag_identity
from livetrack.importing.deployments import with_sites
from livetrack.importing.export import ABOUT_A_FISH, Export

COLUMNS = (
    *("fish", "tag", "released", "lon", "lat", "min_delay_s", "max_delay_s", "expires", "recaptured"),
    *ABOUT_A_FISH,
)
_OF_THE_FISH = ("released", "lon", "lat", "recaptured", "group", "length_mm", "weight_g")


def fish_table(export: Export, deployments: pl.DataFrame) -> pl.DataFrame:
    """A row for each code of each animal in the export's own table, and of any other that its detections name."""
    heard = export.tables["detections"]
    listed = _with_code_spaces(_a_row_for_each_code(export), heard["tag"], export)
    heard = heard.with_columns(respelled(heard["tag"], Register(listed["tag"], tag_identity).name))
    fish = pl.concat([listed, _named_in_detections(heard, listed)], how="diagonal")
    fish = _filled(_filled(fish, export.tables["tags"], "tag"), export.tables["measurements"], "fish")
    fish = fish.with_columns(pl.col(_OF_THE_FISH).drop_nulls().first().over("fish"))
    fish = _made_consistent(_started(fish, heard, deployments, export), export)
    strangers = heard.join(fish, "tag", "anti")["tag"].value_counts().sort("count", "tag", descending=[True, False])
    export.note(strangers["tag"], "tags that were heard but belong to no known fish")
    return fish.select(COLUMNS).sort("released", "fish", maintain_order=True)


def _a_row_for_each_code(export: Export) -> pl.DataFrame:
    animals, stations = export.tables["animals"], export.tables["stations"]
    export.note(animals.filter(pl.col("tag").is_null())["fish"], "left out, having no acoustic tag")
    sites = stations.filter(pl.col("status").str.contains("(?i)release"))["station"]
    if len(sites) == 1:
        animals = animals.with_columns(pl.col("station").fill_null(sites[0]))
    animals = _filled(animals.drop_nulls("tag"), stations.select("station", "lon", "lat"), "station")
    animals = animals.with_columns(pl.col("tag").str.extract_all(r"[^|,\s][^|,]*")).explode("tag").drop_nulls("tag")
    tag = pl.concat_str("space", pl.col("tag").str.strip_chars(), separator="-", ignore_nulls=True)
    animals = animals.with_columns(tag=tag, fish=pl.coalesce("fish", "tag").str.strip_chars())
    # actel names a fish by its signal, which can be used in another code space, or again later.
    in_several = pl.col("space").is_not_null() & (pl.col("space").n_unique().over("fish") > 1)
    animals = animals.with_columns(fish=pl.when(in_several).then(pl.format("{}-{}", "space", "fish")).otherwise("fish"))
    number = pl.col("released").rank("dense").over("fish").fill_null(1)
    again = pl.when((number > 1) & (pl.col("released").n_unique().over("tag") > 1))
    return animals.with_columns(again.then(pl.format("{}-{}", "fish", number)).otherwise("fish").alias("fish"))


def _with_code_spaces(listed: pl.DataFrame, heard: pl.Series, export: Export) -> pl.DataFrame:
    """A bare number gets the code space that it was most often heard in."""
    codes = defaultdict(list)
    for tag in heard.value_counts().sort("count", "tag", descending=[True, False])["tag"]:
        if (identity := tag_identity(tag)).space:
            codes[identity.number].append(tag)
    bare = {tag: codes[identity.number] for tag in listed["tag"] if not (identity := tag_identity(tag)).space}
    doubtful = [own[0] for own in bare.values() if len({tag_identity(tag).usual for tag in own}) > 1]
    export.note(doubtful, "numbers that were heard in several code spaces, and are given the commonest")
    whole = {tag: own[0] for tag, own in bare.items() if own}
    spaces = {code.rpartition("-")[0] for code in whole.values()}
    if len(spaces) == 1 and (space := spaces.pop()):
        whole = {tag: f"{space}-{tag}" for tag in bare if tag.isdigit()} | whole
    return listed.with_columns(respelled(listed["tag"], lambda tag: whole.get(tag, tag)))


def _named_in_detections(heard: pl.DataFrame, listed: pl.DataFrame) -> pl.DataFrame:
    rows = heard.drop_nulls("fish").rename({"release_lon": "lon", "release_lat": "lat"})
    named = rows.group_by("fish", "tag", maintain_order=True).agg(
        pl.col("released", "lon", "lat", *ABOUT_A_FISH).drop_nulls().first()
    )
    # A code of a listed fish is new if the list lacks it; a listed code is not given to another fish.
    return named.join(listed, "tag", "anti")


def _filled(rows: pl.DataFrame, more: pl.DataFrame, key: str) -> pl.DataFrame:
    """With its gaps filled from the rows of another table that have the same key."""
    more = more.group_by(key).agg(pl.all().drop_nulls().first())
    joined = rows.join(more, key, "left", suffix=" too", maintain_order="left")
    shared = [name for name in more.columns if name != key and name in rows]
    return joined.with_columns(pl.coalesce(name, f"{name} too") for name in shared).drop(
        f"{name} too" for name in shared
    )


def _started(fish: pl.DataFrame, heard: pl.DataFrame, deployments: pl.DataFrame, export: Export) -> pl.DataFrame:
    """With `last_heard`. A fish whose release is not known starts where and when it was first heard."""
    heard = heard.select("time", "receiver", "tag", "station", "site_lon", "site_lat", named="fish")
    heard = with_sites(heard.drop_nulls("receiver"), deployments)
    own = heard.join(fish.select("fish", "tag", "released"), "tag").filter(
        (pl.col("named") == pl.col("fish")).fill_null(True), (pl.col("time") >= pl.col("released")).fill_null(True)
    )
    first = (
        own.drop_nulls("site_lon").group_by("fish").agg(pl.col("time", "site_lon", "site_lat").sort_by("time").first())
    )
    fish = fish.join(first, "fish", "left").join(own.group_by("fish").agg(last_heard=pl.max("time")), "fish", "left")
    unknown = pl.any_horizontal(pl.col("released", "lon", "lat").is_null())
    lost = unknown & pl.col("time").is_null()
    export.note(fish.filter(lost)["fish"].sort(), "left out, having no time or place of release")
    fish = fish.filter(~lost)
    export.note(
        fish.filter(unknown)["fish"].sort(), "no time or place of release, so these start at their first detection"
    )
    return fish.with_columns(
        pl.when(unknown).then(start).otherwise(name).alias(name)
        for name, start in (("released", pl.col("time") - 1), ("lon", pl.col("site_lon")), ("lat", pl.col("site_lat")))
    )


def _made_consistent(fish: pl.DataFrame, export: Export) -> pl.DataFrame:
    """A battery's life is an estimate, and a recaptured fish is often let go again."""
    latest = pl.max_horizontal("released", "last_heard")
    export.note(fish.filter(pl.col("recaptured") < latest)["fish"], "heard after their recapture, which is left out")
    fish = fish.unique(["fish", "tag"], keep="first", maintain_order=True)
    twice = ~pl.struct("tag", "released").is_first_distinct()
    export.note(fish.filter(twice)["fish"], "a tag is left out, since another fish has it from the same time")
    return fish.filter(~twice).with_columns(
        pl.when(pl.col("recaptured") >= latest).then("recaptured"),
        pl.when(pl.col("expires").is_not_null()).then(pl.max_horizontal("expires", latest)),
        pl.when(pl.col("min_delay_s") > 0, pl.col("max_delay_s") >= pl.col("min_delay_s")).then(
            pl.col("min_delay_s", "max_delay_s")
        ),
        pl.when(~pl.col("sensor").str.contains("(?i)^pinger$")).then("sensor"),
    )
