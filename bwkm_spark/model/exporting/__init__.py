"""Exporting to ONNX. Only this folder needs the package onnx."""
