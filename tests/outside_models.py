"""Models that are not the project's own, to show that the library is general. Each is derived once."""

import foodchain as fc


def signed(equations, parameters=None, **rest):
    """A model whose states may take either sign."""
    return fc.define(equations, parameters, domain=dict.fromkeys(equations, ("-inf", "inf")), **rest)


# AUTO-07p manual, demo lrz.
LORENZ = signed(
    {"x": "sigma*(y - x)", "y": "rho*x - y - x*z", "z": "x*y - beta*z"},
    {"sigma": 10, "beta": "8/3", "rho": 28},
    initial={"x": 1, "y": 1, "z": 1},
)

# MatCont manual.
ADAPTIVE_CONTROL = signed({"x": "y", "y": "z", "z": "-a*z - y - x + x^2"}, {"a": 1.2})

# MatCont manual.
CO_OXIDATION = fc.define(
    {"x": "5*z^2 - 2*x^2 - 10*x*y", "y": "q2*z - 0.1*y - 10*x*y", "s": "0.0675*(z - k*s)"},
    {"q2": 1.0, "k": 0.4},
    definitions={"z": "1 - x - y - s"},
    domain=dict.fromkeys("xys", (0, 1)),
)

# Hastings and Powell (1991), Chaos in a three-species food chain.
HASTINGS_POWELL = fc.define(
    {
        "x": "x*(1 - x) - 5*x*y/(1 + b1*x)",
        "y": "5*x*y/(1 + b1*x) - 0.1*y*z/(1 + 2*y) - 0.4*y",
        "z": "0.1*y*z/(1 + 2*y) - 0.01*z",
    },
    {"b1": 3.0},
    initial={"x": 0.8, "y": 0.2, "z": 9},
)

# The tests of DDEBifurcationKit.
HUTCHINSON_WRIGHT = signed({"x": "-a*x(t - 1)*(1 + x)"}, {"a": 1.0}, initial={"x": 0.1})

# Mackey and Glass (1977), with the values of DDE-BIFTOOL's demo.
MACKEY_GLASS = fc.define({"x": "2*x(t - tau)/(1 + x(t - tau)^10) - x"}, {"tau": 0.3}, initial={"x": 0.9})

# Küchler and Mensch (1992) give its variance in closed form.
DELAYED_OU = signed(
    {"x": "-a*x - b*x(t - tau)"}, {"a": 0, "b": 1, "tau": 1, "eta": 1}, noise={"x": "eta"}, initial={"x": 0}
)

TWO_DELAYS = signed(
    {"x": "-a*x - b*x(t - tau) - c*x(t - theta)"},
    {"a": 1, "b": 0.8, "c": 0.5, "tau": 1, "theta": 0.37},
    noise={"x": "1"},
    initial={"x": 1},
)

# Rosenzweig and MacArthur (1963).
ROSENZWEIG_MACARTHUR = fc.define(
    {"x": "x*(1 - x/K) - x*y/(h + x)", "y": "x*y/(h + x) - d*y"}, {"K": 2, "h": 1, "d": 0.5}, initial={"x": 1, "y": 1}
)

# Anderson and May (1991), with births and deaths.
SEIR = fc.define(
    {
        "S": "mu - beta*S*I - mu*S",
        "E": "beta*S*I - (sigma + mu)*E",
        "I": "sigma*E - (gamma + mu)*I",
        "R": "gamma*I - mu*R",
    },
    {"mu": 0.02, "beta": 1.0, "sigma": 0.5, "gamma": 0.25},
)

# The example of a model file in the manual.
DELAYED_PREDATOR = fc.define(
    {"x": "r*x*(1 - x/K) - uptake*y", "y": "e*a*x(t - tau)*y(t - tau)/(1 + h*x(t - tau)) - d*y - u*y"},
    {"r": 1, "K": 3, "a": 1, "h": 0.5, "e": 0.8, "d": 0.2, "u": 0.3, "tau": 0.1, "p": 4, "c": 1, "delta": 0},
    definitions={"uptake": "a*x/(1 + h*x)"},
    initial={"x": 1, "y": 1},
    harvest={"control": "u", "revenue": "(p*y - c)*u", "discount": "delta"},
)


HODGKIN_HUXLEY = fc.define(
    {
        "V": "I - 120*m^3*h*(V - 50) - 36*n^4*(V + 77) - 0.3*(V + 54.387)",
        "m": "0.1*(V + 40)/(1 - exp(-(V + 40)/10))*(1 - m) - 4*exp(-(V + 65)/18)*m",
        "h": "0.07*exp(-(V + 65)/20)*(1 - h) - h/(1 + exp(-(V + 35)/10))",
        "n": "0.01*(V + 55)/(1 - exp(-(V + 55)/10))*(1 - n) - 0.125*exp(-(V + 65)/80)*n",
    },
    {"I": 5},
    domain={"V": ("-inf", "inf")},
)
