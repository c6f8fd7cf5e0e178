"""Compiles for an A100 that need not be there, and reads the work out of the optimised program."""

import dataclasses
import math
import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import jax
from jax.experimental import topologies
from jax.extend import core

from jaxopt_heur._runtime.compiling.machine import gpu_options

ENTRY = "entry"

_A100 = {
    "cuda_compute_capability": "{ major: 8 }",
    "clock_rate_ghz": 1.41,
    "core_count": 108,
    "fpus_per_core": 64,
    "threads_per_warp": 32,
    "threads_per_block_limit": 1024,
    "threads_per_core_limit": 2048,
    "registers_per_block_limit": 2**16,
    "registers_per_core_limit": 2**16,
    "block_dim_limit_x": 2**31 - 1,
    "block_dim_limit_y": 2**16 - 1,
    "block_dim_limit_z": 2**16 - 1,
    "shared_memory_per_block": 48 * 2**10,
    "shared_memory_per_block_optin": 163 * 2**10,
    "shared_memory_per_core": 164 * 2**10,
    "l2_cache_size": 40 * 2**20,
    "device_memory_size": 42_298_834_944,
    "memory_bandwidth": 1_555_200_000_000,
}
_BOOKKEEPING = (
    "add-dependency",
    "bitcast",
    "constant",
    "get-tuple-element",
    "opt-barrier",
    "parameter",
    "tuple",
)
_NAME = r"%[\w.-]+"


def compile_for_a100(code: core.ClosedJaxpr) -> Any:
    fields = " ".join(f"{name}: {value}" for name, value in _A100.items())
    target = f'platform_name: "CUDA" device_description_str: "A100" gpu_device_info {{ {fields} }}'
    device = topologies.get_topology_desc(platform="cuda", topology="1x1x1", target_config=target).devices[0]
    place = jax.sharding.SingleDeviceSharding(device)
    shapes = [jax.ShapeDtypeStruct(a.shape, a.dtype, sharding=place) for a in code.in_avals]
    return (
        jax.jit(lambda *arguments: core.jaxpr_as_fun(code)(*arguments))
        .lower(*shapes)
        .compile(dict(gpu_options()))
    )


class _Instruction(NamedTuple):
    result: str
    opcode: str
    operands: list[str]
    rest: str

    def callee(self, role: str) -> str:
        return re.findall(rf"\b{role}=({_NAME})", self.rest)[0]


def _parse(text: str) -> dict[str, dict[str, _Instruction]]:
    computations = {}
    for is_entry, name, lines in re.findall(rf"^(ENTRY )?({_NAME}) [^\n]*\{{\n(.*?)^\}}", text, re.M | re.S):
        found = re.findall(rf"^ +(?:ROOT )?({_NAME}) = (.+?) ([a-z-]+)\((.*?)\)(, .*)?$", lines, re.M)
        computations[ENTRY if is_entry else name] = {
            key: _Instruction(result, opcode, re.findall(_NAME, operands), rest)
            for key, result, opcode, operands, rest in found
        }
    return computations


def _bytes(shapes: str) -> int:
    return sum(
        (1 if kind == "pred" else int(kind.lstrip("bcfsu")) // 8)
        * math.prod(map(int, filter(None, sides.split(","))))
        for kind, sides in re.findall(r"\b(pred|b?[cfsu]\d+)\[([\d,]*)\]", shapes)
    )


class Launch(NamedTuple):
    """A kernel, a library call or a copy on the device."""

    opcode: str
    result: str
    origin: str
    bytes: int


@dataclasses.dataclass
class Body:
    """What one loop or branch does, apart from the loops and branches inside it."""

    site: str
    depth: int
    passes: int
    tests: int = 0  # of its condition, which the host waits for
    launches: list[tuple[Launch, int]] = dataclasses.field(default_factory=list)  # each with its count


class _Reader:
    def __init__(self, text: str, passes: Mapping[str, int]) -> None:
        self._computations, self._passes = _parse(text), passes
        self.bodies: list[Body] = []

    def open(self, site: str, depth: int, passes: int) -> Body:
        self.bodies.append(Body(site, depth, passes))
        return self.bodies[-1]

    def read(self, name: str, body: Body, times: int) -> None:
        instructions = self._computations[name]
        for instruction in instructions.values():
            if instruction.opcode == "while":
                self._read_loop(instruction, body, times)
            elif instruction.opcode == "conditional":
                body.tests += times
                branches = re.findall(_NAME, instruction.rest)
                if instructions[instruction.operands[0]].result.startswith("pred"):
                    branches.reverse()  # XLA lists the true branch first, and JAX the false one
                for index, branch in enumerate(branches):
                    site = f"{self._site(instruction)}.{index}"
                    self.read(branch, self.open(site, body.depth + 1, self._passes[site]), self._passes[site])
            elif instruction.opcode == "call":
                self.read(instruction.callee("to_apply"), body, times)
            elif instruction.opcode not in _BOOKKEEPING and not instruction.opcode.endswith("-done"):
                body.launches.append((self._launch(instruction, instructions), times))

    def _site(self, instruction: _Instruction) -> str:
        """A loop of XLA's own making, such as an expanded scatter, has none."""
        found = re.search(r'op_name="[^"]*\b(site\d+)/(?:while|cond)"', instruction.rest)
        return found[1] if found else "XLA's own"

    def _read_loop(self, instruction: _Instruction, outer: Body, entries: int) -> None:
        site = self._site(instruction)
        if known := re.search(r'known_trip_count":\{"n":"(\d+)', instruction.rest):
            body = self.open(site, outer.depth + 1, entries * int(known[1]))
        else:
            body = self.open(site, outer.depth + 1, self._passes[site])
            body.tests = entries + body.passes
            self.read(instruction.callee("condition"), body, body.tests)
        self.read(instruction.callee("body"), body, body.passes)

    def _launch(self, instruction: _Instruction, beside: Mapping[str, _Instruction]) -> Launch:
        is_fusion = "calls=" in instruction.rest
        parts = list(self._computations[instruction.callee("calls")].values()) if is_fusion else [instruction]
        lines = [
            line for part in [*parts, instruction] for line in re.findall(r"\w+\.py:\d+", part.rest)[-1:]
        ]
        lines.sort(key=lambda line: not line.startswith(("driver", "lockstep")))  # masks end most kernels
        moved = _traffic(
            [part.opcode for part in parts],
            _bytes(instruction.result),
            [_bytes(beside[operand].result) for operand in instruction.operands],
        )
        result = re.sub(r"\{.*?\}|/\*.*?\*/", "", instruction.result)
        return Launch(instruction.opcode, result, lines[-1] if lines else "", moved)


def _traffic(opcodes: Sequence[str], written: int, read: Sequence[int]) -> int:
    """Each operand and result once, except that updates in place and slices touch only their part."""
    if opcodes[-1] in ("dynamic-update-slice", "scatter"):
        return 2 * sum(size for size in read if size < written)
    picks = "reduce" not in opcodes and any(name in opcodes for name in ("slice", "dynamic-slice", "gather"))
    return written + sum(min(size, written) if picks else size for size in read)


def bodies(text: str, passes: Mapping[str, int]) -> list[Body]:
    """The entry and each loop and branch of an optimised program, whose sites ran `passes` times."""
    reader = _Reader(text, passes)
    reader.read(ENTRY, reader.open(ENTRY, 0, 1), 1)
    return reader.bodies
