"""Reads our output back with VTK."""

import xml.etree.ElementTree as ET

import numpy as np
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkCommonCore import reference
from vtkmodules.vtkIOXML import vtkXMLPUnstructuredGridReader


def steps(path):
    """The time and the grid of each step of a .pvd file."""
    for step in ET.parse(path).iter("DataSet"):
        reader = vtkXMLPUnstructuredGridReader()
        reader.SetFileName(str(path.parent / step.get("file")))
        reader.Update()
        yield step.get("timestep"), reader.GetOutput()


def inside_cells(grid, name):
    """Points [x, cell] off the nodes, and the field there by VTK's own shape functions."""
    values, points, found = vtk_to_numpy(grid.GetPointData().GetArray(name)), [], []
    for index in range(grid.GetNumberOfCells()):
        cell, x = grid.GetCell(index), [0.0] * 3
        weights = [0.0] * cell.GetNumberOfPoints()
        cell.EvaluateLocation(reference(0), (0.13, 0.29, 0.21), x, weights)
        points.append(x)
        found.append(np.array(weights) @ values[[cell.GetPointId(i) for i in range(len(weights))]])
    return np.array(points).T, np.array(found).T
