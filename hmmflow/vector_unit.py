"""The vector instructions that kernels are compiled for. Importing this module imports numba."""

from __future__ import annotations

import os
from typing import NamedTuple

from llvmlite import binding
from numba.core import codegen, config

from hmmflow.errors import InputError

_VARIABLE = "HMMFLOW_VECTOR_BITS"
_PROBE = """
define void @probe(<16 x i32>* %place) {
  %value = load <16 x i32>, <16 x i32>* %place
  %square = mul <16 x i32> %value, %value
  store <16 x i32> %square, <16 x i32>* %place
  ret void
}
"""
_REGISTERS = {
    "zmm": ("AVX-512", 512),
    "ymm": ("AVX2", 256),
    "xmm": ("SSE", 128),
    ".4s": ("NEON", 128),
}
"""What marks each kind of register in assembly text."""


class VectorUnit(NamedTuple):
    instructions: str
    register_bits: int
    bits: int
    """The width that the pair kernels are laid out for: by default that of the registers."""

    @property
    def name(self) -> str:
        """The JSON field `md.kernel`."""
        is_own = self.bits == self.register_bits
        return (
            self.instructions if is_own else f"{self.instructions}, laid out for {self.bits} bits"
        )


def vector_unit(triple: str, processor: str, features: str) -> VectorUnit:
    """Find the vector unit by asking LLVM, since a processor's name implies further features."""
    machine = binding.Target.from_triple(triple).create_target_machine(processor, features)
    assembly = machine.emit_assembly(binding.parse_assembly(_PROBE))
    found = (unit for mark, unit in _REGISTERS.items() if mark in assembly)
    instructions, register_bits = next(found, ("generic", 128))
    bits = os.environ.get(_VARIABLE) or str(register_bits)
    if bits not in ("128", "256", "512"):
        raise InputError(
            f"{bits!r} is no vector width", "Unset it, or give 128, 256 or 512", _VARIABLE
        )
    return VectorUnit(instructions, register_bits, int(bits))


def _numbas_target() -> VectorUnit:
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    processor, features = (getattr(config, name) for name in ("CPU_NAME", "CPU_FEATURES"))
    return vector_unit(
        binding.get_process_triple(),
        binding.get_host_cpu_name() if processor is None else processor,
        codegen.get_host_cpu_features() if features is None else features,
    )


VECTOR_UNIT = _numbas_target()
