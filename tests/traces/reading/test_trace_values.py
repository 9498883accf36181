import numpy as np
import pyproj
import pytest

from taxi_pipeline.errors import InputError
from taxi_pipeline.traces.pings import OTHER_STATUS as OTHER


@pytest.fixture
def with_statuses(pings, as_text):
    return lambda values: as_text([(*pings[0][:4], value) for value in values.split(",")])


@pytest.mark.parametrize(
    ("values", "settings", "meant"),
    [
        ("0,1,0.0,1.0,01,2,-1", {}, [0, 1, 0, 1, 1, OTHER, OTHER]),
        ("false,TRUE,No,y", {}, [0, 1, 0, 1]),
        ("空车,重车,停运", {}, [0, 1, OTHER]),
        ("For Hire,HIRED,free,POB", {}, [0, 1, 0, 1]),
        ("0,1,2,3", {"occupied": [1, 3], "vacant": [2]}, [OTHER, 1, 0, 1]),
        ("0,1,2", {"occupied": [1]}, [0, 1, OTHER]),
        ("0,1,2", {"occupied": [0]}, [1, 0, OTHER]),
        ("0,1,2", {"vacant": [1]}, [1, 0, OTHER]),
        ("0,1,2", {"vacant": [0, 2]}, [0, 1, 0]),
        ("false,true", {"occupied": False}, [1, 0]),
        ("P,e,X", {"occupied": "p"}, [1, 0, 0]),
        ("0,262144.0", {"occupied": [262144]}, [0, 1]),
        ("2,3", {}, [OTHER, OTHER]),
        ("OFF,OFF", {"occupied": "A", "vacant": "B"}, [OTHER, OTHER]),
    ],
)
def test_statuses(values, settings, meant, read, with_statuses):
    assert read(with_statuses(values), **settings).pings["occupied"].tolist() == meant


def test_unknown_words_are_put_to_the_user(read, with_statuses):
    with pytest.raises(InputError, match=r"pings\.csv.*traces\.occupied(.|\n)*frei, besetzt"):
        read(with_statuses("frei,besetzt,frei"))


def test_many_unlisted_codes_are_a_warning_until_both_sides_are_listed(read, with_statuses):
    text = with_statuses("0,0,4,4")
    (warning,) = read(text).warnings
    assert warning.startswith("50% of the pings have a status that is neither hired nor vacant: 4.")
    assert read(text, occupied=[1], vacant=[0]).warnings == []


def test_a_value_cannot_be_on_both_sides(read, clean):
    with pytest.raises(InputError, match="both list 1"):
        read(clean, occupied=[1], vacant=["1.0"])


@pytest.mark.parametrize("name", ["KongChe", "is_empty", "Vacant", "空车"])
def test_a_name_that_suggests_an_inverted_flag_warns(name, read, clean, pings):
    text = clean.replace("occupied", name)
    result = read(text)
    assert result.rows == pings
    (warning,) = result.warnings
    assert name in warning
    assert "traces.occupied = [0]" in warning
    assert read(text, occupied=[0]).warnings == []
    assert read(text.replace(",0\n", ",空车\n").replace(",1\n", ",重车\n")).warnings == []


@pytest.fixture
def at(pings, as_text):
    return lambda *places: as_text([(*pings[0][:2], *place, 1) for place in places])


def places(result):
    return result.pings[["lon", "lat"]].to_numpy()


def test_each_file_has_its_own_unit(read, at):
    result = read(
        {
            "a.csv": at((0, 0), (0, 0), (-122394000, 37751570)),
            "b.csv": at((121, 31), (121.4, 31.2), (121400000, 31200000)),
        }
    )
    assert places(result).tolist() == [
        *([0, 0], [0, 0], [-122.394, 37.75157]),
        *([121, 31], [121.4, 31.2], [121400000, 31200000]),
    ]
    assert [file.layout.millionths for file in result.files] == [True, False]


@pytest.mark.parametrize("crs", ["EPSG:32651", 3857, "epsg:4549"])
def test_projected_positions(crs, read, at):
    x, y = pyproj.Transformer.from_crs(4326, crs, always_xy=True).transform(121.4, 31.2)
    result = read(at((round(x), round(y)), (0, 0)), crs=crs)
    np.testing.assert_allclose(places(result), [(121.4, 31.2), (0, 0)], atol=1e-5)


@pytest.mark.parametrize("crs", ["GCJ-02", "gcj02", "BD-09"])
def test_chinese_offsets_are_undone(crs, read, at):
    # The well-known values for (116.404, 39.915) in WGS 84 and in GCJ-02.
    if crs == "BD-09":
        written, meant = (116.41036949, 39.92133699), (116.397756, 39.913596)
    else:
        written, meant = (116.41024450, 39.91640428), (116.404, 39.915)
    np.testing.assert_allclose(
        places(read(at(written, (0, 0)), crs=crs)), [meant, (0, 0)], atol=5e-6
    )


@pytest.mark.parametrize(
    ("place", "crs", "message"),
    [
        ((347_512.25, 3_452_987.5), "EPSG:4326", "off the globe"),
        ((1_214_000_000, 312_000_000), "EPSG:4326", "off the globe"),
        ((121.4, 31.2), "EPSG:32651", "look like degrees"),
        ((121.4, 31.2), "Mars", "no known system"),
        ((121.4, 31.2), "EPSG:5703", "no known system"),
    ],
)
def test_a_wrong_system_is_refused(place, crs, message, read, at):
    with pytest.raises(InputError, match=message) as error:
        read(at(place), crs=crs)
    assert "traces.crs" in str(error.value).splitlines()[0]


@pytest.mark.parametrize("place", [(31.2, 121.4), (31_200_000, 121_400_000)])
def test_a_swap_is_refused_with_its_mend(place, read, at):
    with pytest.raises(InputError, match=r'swapped in .*pings\.csv.*\n.*lat = "lon", lon = "lat"'):
        read(at(place))
    assert places(read(at(place), columns={"lon": "lat", "lat": "lon"})).tolist() == [[121.4, 31.2]]


def test_one_broken_device_is_only_a_warning(read, at, clean):
    result = read({"a.csv": clean, "b.csv": at((999.9, 999.9))})
    assert len(result.rows) == 41
    assert "b.csv are off the globe" in result.warnings[0]


def test_whole_metres_without_their_system_warn(read, at):
    (warning,) = read(at((347_512, 3_452_987))).warnings
    assert "traces.crs" in warning
