# A scattering length from the energies of one pion and of two, by Lüscher's formula.
# The true a0 is -1.5.
data:
  one: {file: scattering.h5, key: one}
  two: {file: scattering.h5, key: two}
define: {L: 24}
fit:
  one: {range: [4, 14], model: exp}
  two: {range: [4, 14], model: exp}
functions:
  q2: "(two_E0**2 / 4 - one_E0**2) * (L / (2*pi))**2"
  a0: "sqrt(pi) * L / (2 * luscher_zeta(q2))"             # 1 / (p cot δ), near threshold
bootstrap: {replicas: auto}
