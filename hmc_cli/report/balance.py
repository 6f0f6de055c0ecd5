"""The report of `hmc balance`."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from hmc_cli.analysis.kernel import Balance

_ROUNDING = 1e-10


def balance_figures(result: Balance, kt: float, unit: str) -> dict[str, Any]:
    """What `--format json` prints; `kt` is k T1 in `unit`."""
    return {
        "max_relative_residual": result.max_relative_residual,
        "unbalanced_flux": result.unbalanced_flux,
        "stationary_energy": result.energy(result.stationary) * kt,
        "reachable_energy": result.energy(result.reachable) * kt,
        "boltzmann_energy": kt / 2,
        "unit": unit,
        "acceptance": result.acceptance,
        "verdict": "consistent" if result.max_relative_residual < _ROUNDING else "violated",
    }


def balance_text(figures: dict[str, Any]) -> str:
    unit = "" if figures["unit"] == "reduced" else f" {figures['unit']}"
    lines = [
        f"Largest relative residual  {figures['max_relative_residual']:.2g}",
        f"Unbalanced share of flux   {figures['unbalanced_flux']:.2g}",
        f"Acceptance                 {figures['acceptance']:.3f}",
        f"Stationary <U>             {figures['stationary_energy']:#.4g}{unit}",
        f"Boltzmann <U>              {figures['boltzmann_energy']:#.4g}{unit}",
        "",
        "Detailed balance holds to rounding error."
        if figures["verdict"] == "consistent"
        else 'Detailed balance is violated; acceptance.rule = "general" restores it.',
    ]
    if not math.isclose(figures["reachable_energy"], figures["stationary_energy"], rel_tol=2e-4):
        lines.append(
            "The kernel cannot reach every x: one chain from x = 0 gives "
            f"<U> = {figures['reachable_energy']:#.4g}{unit}."
        )
    return "\n".join(lines)


def draw_balance(result: Balance, title: str, path: Path) -> None:
    from hmc_cli.report.figures import BLUE, GREEN, RED, literal, panels

    oscillator = result.oscillator
    position = r"${}\,\sqrt{{k / k_\mathrm{{B}} T_1}}$".format
    reach = 4 * oscillator.width
    with panels(path, 3, legend=False) as (fluxes, residuals, stationary):
        fluxes.figure.suptitle(literal(title), fontsize=10)

        # The paper's choice of x = 0.
        x_new = np.linspace(-1, 1, 801) * min(4 * oscillator.jump, reach)
        origin = np.zeros_like(x_new)
        forward = np.exp(oscillator.log_transition(origin, x_new))
        reverse = np.exp(oscillator.log_transition(x_new, origin) - x_new**2 / 2)
        fluxes.plot(x_new, forward, color=RED, lw=2, label=r"$\Gamma(0 \to x')$")
        fluxes.plot(x_new, reverse, "--", color=BLUE, label=r"$e^{-\beta U(x')}\,\Gamma(x' \to 0)$")
        fluxes.set(title="Forward and reverse moves", xlabel=position("x'"), ylabel="transition density")

        grid = np.linspace(-4, 4, 601)
        flux = np.exp(oscillator.log_flux(grid[None, :], grid[:, None]))
        net = (flux - flux.T) / flux.max()
        limit = max(float(np.abs(net).max()), 1e-3)  # Rounding error is to look like the zero that it is.
        image = residuals.imshow(
            net, cmap="RdBu_r", vmin=-limit, vmax=limit, origin="lower", extent=(-4, 4, -4, 4)
        )
        residuals.figure.colorbar(image, ax=residuals, label="net flux / largest flux")
        residuals.set(title=r"Residual, $x \to x'$", xlabel=position("x"), ylabel=position("x'"))
        residuals.text(-3.8, 3.8, f"unbalanced share: {result.unbalanced_flux:.2g}", va="top", fontsize=8)

        boltzmann = np.exp(-(result.x**2) / 2) / math.sqrt(2 * math.pi)
        stationary.plot(result.x, boltzmann, color=GREEN, lw=2, label="Boltzmann")
        stationary.plot(result.x, result.stationary, "--", color="black", label="this kernel")
        stationary.set(title="Stationary distribution", xlabel=position("x"), ylabel="probability density")
        stationary.set_xlim(-reach, reach)
        for panel in fluxes, stationary:
            panel.set_ylim(0, 1.25 * panel.get_ylim()[1])
            panel.legend(loc="upper center", ncols=2, fontsize=8, columnspacing=1, handlelength=1.6)
