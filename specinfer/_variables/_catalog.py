from specinfer._variables._variable import Variable

_LINE = ("line",)

CATALOG = {
    "wavelength": Variable(_LINE, "centre of the line in its own frame", "Angstrom"),
    "frame": Variable(_LINE, "rest, observer or undetermined", dtype="str"),
    "amplitude": Variable(_LINE, "mean peak of (data - model) / model"),
    "amplitude_err": Variable(_LINE, "error of the mean amplitude"),
    "scatter": Variable(_LINE, "intrinsic scatter of the amplitude between stars"),
    "width": Variable(_LINE, "Gaussian sigma of the line", "km/s"),
    "equivalent_width": Variable(_LINE, "equivalent width that the model lacks", "Angstrom"),
    "trend": Variable(("line", "label"), "change of the amplitude for one unit of the label"),
    "trend_err": Variable(("line", "label"), "error of the trend"),
    "label_centre": Variable(("label",), "labels at which the amplitude is quoted"),
    "probability": Variable(_LINE, "probability that the line is real"),
    "n_stars": Variable(_LINE, "number of stars that cover the line", dtype="int32"),
}
