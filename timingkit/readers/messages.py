"""Tells a program's own messages from the records of its requests, among which they are often logged."""

from __future__ import annotations

import re

_COMMENT = r"\s*#"
_STACK_TRACE = r"\s{2,}(File |at |\^|\.\.\.)|    [a-z_]|Traceback |During handling |The above exc|Caused by"
_EXCEPTION = r"[\w.]*(Error|Exception)(:|\s*$)"
_GO_LOGGERS = r"[IWEF]\d{4} \d\d:|\S+\t(debug|info|warn|warning|error)\t"
_LEVEL_IN_BRACKETS = r"\[(?i:(\w+:)?(trace|debug|info|notice|warn|warning|error|crit|critical|alert|emerg))\]"
_LEVEL = r"\b(DEBUG|INFO|NOTICE|WARN|WARNING|ERROR|CRITICAL|FATAL|INF|WRN|ERR)\b|\blevel=\w"
_START_UP = r"entrypoint|\*\*\* "
_MESSAGE = re.compile(
    rf"{_COMMENT}|{_STACK_TRACE}|{_GO_LOGGERS}|{_EXCEPTION}|.{{0,99}}({_LEVEL_IN_BRACKETS}|{_LEVEL}|{_START_UP})"
)


def is_message(line: str) -> bool:
    return bool(_MESSAGE.match(line))
