// The crossed groups and the lattice of laplace.py, for TMB.
#include <TMB.hpp>

template <class Type>
Type objective_function<Type>::operator()() {
  DATA_VECTOR(y);
  DATA_INTEGER(side);  // of the lattice, or 0 for crossed groups
  PARAMETER(level);
  PARAMETER(log_sd);
  PARAMETER_VECTOR(x);
  vector<Type> rate(y.size());
  Type nll = 0;
  if (side == 0) {
    DATA_IVECTOR(fish);
    DATA_IVECTOR(site);
    PARAMETER(log_site_sd);
    PARAMETER_VECTOR(sites);
    nll -= dnorm(x, Type(0), exp(log_sd), true).sum() + dnorm(sites, Type(0), exp(log_site_sd), true).sum();
    for (int i = 0; i < y.size(); i++) rate(i) = exp(level + x(fish(i)) + sites(site(i)));
  } else {
    PARAMETER(north);
    PARAMETER(east);
    array<Type> field(side, side);
    for (int i = 0; i < y.size(); i++) field(i) = x(i) / exp(log_sd);
    nll += density::SEPARABLE(density::AR1(tanh(north)), density::AR1(tanh(east)))(field) + y.size() * log_sd;
    rate = exp(level + x);
  }
  Type last = exp(x(x.size() - 1));
  ADREPORT(last);
  return nll - dpois(y, rate, true).sum();
}
