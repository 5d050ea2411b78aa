// The model of laplace.py, for TMB.
#include <TMB.hpp>

template <class Type>
Type objective_function<Type>::operator()() {
  DATA_VECTOR(y);
  PARAMETER(r);
  PARAMETER(log_k);
  PARAMETER(log_process);
  PARAMETER(log_noise);
  PARAMETER_VECTOR(x);
  Type nll = -dnorm(x(0), Type(3), Type(1), true);
  for (int t = 1; t < x.size(); t++)
    nll -= dnorm(x(t), x(t - 1) + r * (Type(1) - exp(x(t - 1) - log_k)), exp(log_process), true);
  nll -= dnorm(y, x, exp(log_noise), true).sum();
  Type last = exp(x(x.size() - 1));
  ADREPORT(last);
  return nll;
}
