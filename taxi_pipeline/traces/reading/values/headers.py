"""Which column is which, by the names that fleets give them."""

import re
from collections.abc import Mapping, Sequence

from taxi_pipeline.files.names import plain

REQUIRED = ("time", "lon", "lat", "occupied")

# Names under which 1 is likely to mean vacant.
_INVERTED = """kongche kongchezhuangtai empty isempty emptyflag emptystatus vacant isvacant vacancy
    vacantflag free isfree available isavailable forhire idle unoccupied
    空车 空车状态 是否空车 空车标志 空载 空驶 空車"""
# Each list is in order of preference, for headers that have several of its names.
_SYNONYMS = {
    "vehicle_id": """vehicleid taxiid cabid carid vehid vehiclenum vehicleno vehiclenumber taxino
        taxinum taxinumber carno carnum carnumber cabno cabnumber vehno vehicle taxi cab car
        vehiclecode taxicode vehiclename plate plateno platenum platenumber plateid licenseplate
        licenceplate numberplate carplate vehicleplate licenseplateno license licence registration
        medallion 车牌号 车牌号码 车牌 车辆id 车辆编号 车辆标识 车辆号 车号 车辆 出租车id 出租车编号
        車牌號 車牌 車號 chepai chepaihao cph clbh vid vin deviceid terminalid unitid trackerid
        device unit imei 终端id 终端号 终端编号 设备号 设备编号 设备id driverid driver id 编号""",
    "time": """gpstime gpsdatetime gpstimestamp fixtime 定位时间 gps时间 卫星时间 timestamp datetime
        time localtime timelocal stime positiontime locationtime loctime devicetime eventtime
        recordtime recordedat reporttime sampletime pingtime unixtime unixtimestamp epoch epochtime
        epochs epochms epochseconds timems timestampms timeofday ts utctime timeutc timestamputc
        utctimestamp datetimeutc utcdatetime gpstimeutc utc 时间 时间戳 日期时间 记录时间 采集时间
        上报时间 时间点 时刻 時間 shijian dt t""",
    "date": "date gpsdate localdate day 日期 定位日期 gps日期 riqi",
    "lon": """lon lng longitude long gpslon gpslng gpslongitude londeg longitudedeg wgs84lon
        lonwgs84 lone6 lnge6 longitudee6 longtitude 经度 gps经度 經度 jingdu jd easting gpsx x""",
    "lat": """lat latitude gpslat gpslatitude latdeg latitudedeg wgs84lat latwgs84 late6 latitudee6
        lati 纬度 gps纬度 緯度 维度 weidu wd northing gpsy y""",
    "occupied": f"""occupied isoccupied occupancy occupancystatus occupiedstatus occupiedflag hired
        ishired hiredstatus openstatus passengerstatus passengerstate haspassenger withpassenger
        ispassenger passengerflag passenger loadstatus loaded isloaded busy meterstatus meteron
        载客状态 是否载客 载客 载客情况 载客标志 空重车 空重车状态 空重状态 重车 重车状态 載客狀態
        zaike {_INVERTED} 营运状态 运营状态 taxistatus carstatus vehiclestatus 车辆状态 status state
        状态 狀態 zhuangtai""",
}
_NAMES = {role: names.split() for role, names in _SYNONYMS.items()}
_RANKS = {role: {name: rank for rank, name in enumerate(names)} for role, names in _NAMES.items()}
_MEASURES = re.compile(
    r"speed|velocity|heading|direction|bearing|course|angle|alt|elev|sat|accuracy|dop|速|方向|角|高"
)


def match_header(names: Sequence[str], chosen: Mapping[str, str]) -> dict[str, int]:
    """Our names' positions. One that the settings choose is found by that name or not at all."""
    plains = [plain(name) for name in names]
    found = {}
    for role, name in chosen.items():
        if name in names:
            found[role] = names.index(name)
        elif plain(name) in plains:
            found[role] = plains.index(plain(name))
    for role, ranks in _RANKS.items():
        free = [n for n, name in enumerate(plains) if name in ranks and n not in found.values()]
        if free and role not in chosen:
            found[role] = min(free, key=lambda position: ranks[plains[position]])
    if "date" in found and "time" not in found and not {"date", "time"} & set(chosen):
        found["time"] = found.pop("date")
    return found


def is_vehicle_name(name: str) -> bool:
    return plain(name) in _RANKS["vehicle_id"]


def could_number_rows(name: str) -> bool:
    return plain(name) in ("id", "编号")


def suggests_inverted(name: str) -> bool:
    return plain(name) in _INVERTED.split()


def says_utc(name: str) -> bool:
    return bool(re.search(r"utc(?!\s*[+-]\s*\d)", name.casefold()))


def could_name_vehicles(name: str) -> bool:
    known = any(plain(name) in ranks for ranks in _RANKS.values())
    return bool(plain(name)) and not known and not _MEASURES.search(plain(name))
