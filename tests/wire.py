"""Receivers' own output, written from the makers' layouts without the parsers' help."""

import base64
import json

from tests.helpers import T0, at


def thelma_detection(seconds, counter=None, serial="001129", tag=7):
    return f"${serial},{T0 + seconds},250,R64K,{tag},,24,69{'' if counter is None else f',{counter}'}\r".encode()


def thelma_log(seconds, counter=None, serial="001129"):
    return f"${serial},{T0 + seconds},TBR Sensor,297,15,29,69{'' if counter is None else f',{counter}'}\r".encode()


def innovasea_line(seconds, body, serial="450281"):
    line = f"{serial},{seconds % 1000:03d},{at(seconds):%Y-%m-%d %H:%M:%S},{body}".encode()
    return b"%s,#%02X\r\n" % (line, sum(line) % 256)


def vr2c_status(seconds, count, serial="450281"):
    return innovasea_line(seconds, f"STS,DC={count},PC=541,LV=0.0,BV=3.5,T=24.5,XYZ=-0.06:-0.25:-0.84", serial)


def vr2c_detection(seconds, serial="450281", tag=7):
    return innovasea_line(seconds, f"A69-1303,{tag}", serial)


def packed(*fields):
    """Pairs of a value and its width in bits."""
    bits = "".join(f"{value:0{width}b}" for value, width in fields if width)
    return int(bits, 2).to_bytes(len(bits) // 8)


def frame(seconds, *records, serial=632, flags=0):
    return packed((serial, 14), (flags, 2), (T0 + seconds, 32)) + b"".join(records)


def frame_detection(offset=0, code=2, tag=(7, 16), data=(0, 0), snr=24, ms=250):
    return packed((offset, 8), (code, 8), tag, data, (snr, 6), (ms, 10))


def frame_log(offset=0):
    return packed((offset, 8), (255, 8), (173, 16), (10, 8), (16, 8), (69, 8))


def things_stack(data, number):
    message = {"f_port": 1, "frm_payload": base64.b64encode(data).decode()} | ({"f_cnt": number} if number else {})
    return json.dumps({"end_device_ids": {"device_id": "buoy"}, "uplink_message": message}).encode()


def chirpstack(data, number):
    device = {"deviceName": "buoy", "devEui": "0101010101010101"}
    return json.dumps({"deviceInfo": device, "fCnt": number, "data": base64.b64encode(data).decode()}).encode()
